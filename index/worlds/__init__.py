"""The index of possible worlds, and the search over them. Start with `layout.py`."""
