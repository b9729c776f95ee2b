"""`block`: the nodes and edges whose removal prevents the most reach.

Start with `declaration.py`, then `solve.py`.
"""
