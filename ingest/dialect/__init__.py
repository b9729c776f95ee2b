"""How a table is written: its encoding, delimiter, header, numbers and times.

Start at `sniffing` for the delimiter and `layout` for the header. `body` hands the rows to DuckDB, and
`numbers` and `times` plan the conversion of their cells.
"""
