"""The way in to reading: any file, frame or graph in, one typed and validated DuckDB table out.

Start at `source.read_table`. It has `formats` turn the input into a `raw.Raw`, and `columns` give that its
roles. The other modules hold what every reader shares: the tables' roles, the options, files and limits.
"""
