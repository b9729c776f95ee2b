"""Cascades in possible worlds, which `spread`, `tags` and `campaign` share.

Start with `cascade.py`, the search that can be continued and taken back. `stored.py` says which networks
use the world index and maps its partitions, and `estimate.py` turns worlds into a value with an interval.
"""
