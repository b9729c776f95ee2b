"""The formats that hold a whole network: nodes with their attributes, as well as edges.

Start at `network`, which every reader fills: with whole columns that Arrow cuts from the lines (`rows`), or
through `graph`, a node and an edge at a time.
"""
