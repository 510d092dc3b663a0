"""The general plan on a Dask cluster. Workers open the files, and the client sees only what they report."""
