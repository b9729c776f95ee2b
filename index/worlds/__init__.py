"""The index of possible worlds, and their search: start with `layout.py`. `table.py` lists pairs."""
