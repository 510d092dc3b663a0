"""Audits: many named properties, checked period after period, with a history."""
