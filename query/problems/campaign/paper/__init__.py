"""The methods of Ke, Khan and Cong for `tags` and `campaign`, and the plain ones that they improve on.

Start with `methods.py`. `batches.py` chooses tags by the paths that `paths.py` finds.
"""
