"""Files and frames into DuckDB, and ordered batches of traces out."""
