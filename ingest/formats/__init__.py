"""Files of every format as one table. `ingest.logs` is the way in."""
