"""Rare events: importance splitting, importance sampling and semantic importance sampling."""
