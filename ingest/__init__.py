"""Users' files and frames in, validated tables out. Start with `run.py`."""
