"""What every other folder needs: errors, option declarations, compilation, caches and threads.

Start with `options.py`, or with `kernels.py` before writing a hot loop.
"""
