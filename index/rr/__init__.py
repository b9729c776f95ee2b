"""The index of reverse-reachable (RR) sets. Start with `identity.py`."""
