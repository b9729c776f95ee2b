"""`campaign`: seeds and tags together, with the searches that `tags` shares.

Start with `declaration.py`, then `solve.py`.
"""
