"""The queries: each one's home in `problems/`, over the shared `engine/` and `solver/`.

Start with `catalog.py`, which lists them, and `declaration.py`, which says what each declares.
"""
