"""Cascades in possible worlds, for `tags` and `campaign`.

Start with `cascade.py`, the search of dense cascades that can be continued and taken back. `stored.py` maps
its bits, and `estimate.py` turns worlds into a value with an interval. For light ones, `focus.py` cuts out
the part of the network that matters, from rows that `tables.py` reads, and `unrolled.py` plays worlds on it.
"""
