"""The formats that hold a whole network: nodes with their attributes, as well as edges.

Start at `graph`, which collects what each of the other modules parses.
"""
