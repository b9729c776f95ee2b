"""`tags`: the best tags for given seeds, by the searches in `campaign/`.

Start with `declaration.py`, then `solve.py`.
"""
