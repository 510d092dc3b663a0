"""A DuckDB file that logs are loaded into bit by bit, and that is then read as they would be."""
