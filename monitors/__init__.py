"""The logic: formulas, and their three-valued evaluation over batches of traces."""
