"""Stopping rules: when enough runs have been seen, and what they then show. They know nothing of simulators."""
