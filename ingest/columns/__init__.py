"""Which column is which, and the conversion of each to the type of its role.

Start at `cells.load`, which has `matching` assign the roles and then converts every cell in one pass.
"""
