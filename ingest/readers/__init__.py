"""Any file, frame or graph in, one typed and validated DuckDB table out. Start with `source.py`."""
