"""Random numbers, the samplers, the RR index, the world index and their offline builds.

Start with `sampling/`, on which `rr/` and `worlds/` are built.
"""
