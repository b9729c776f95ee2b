"""The index of possible worlds, and the tables of (arc, tag) pairs. Start with `layout.py`."""
