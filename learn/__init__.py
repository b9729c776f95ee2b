"""What is fitted from data. Start with `recommender/run.py`."""
