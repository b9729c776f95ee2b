"""`evaluate`: any answer's value by forward simulation.

Start with `declaration.py`, then `solve.py`.
"""
