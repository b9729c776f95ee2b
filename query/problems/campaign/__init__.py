"""`campaign`: seeds and tags together, with the searches that `tags` shares.

Start with `declaration.py`, then `solve.py`. `search.py` chooses between the search for light cascades
(`light.py`, with `scores`, `terms`, `outline` and `trials`) and that for dense ones (`climb.py`, with `moves`
and `prospects`). Where either reaches very few, `chains.py` looks for single paths. The paper's methods
are in `paper/`.
"""
