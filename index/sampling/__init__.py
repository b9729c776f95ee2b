"""Random numbers, arc probabilities, and the reverse and forward samplers. Start with `draws.py`."""
