"""What can be added to an answer once it is found: `--by`, `--why` and `--show`. Start with `added.py`."""
