"""What `opinion` is made of: opinions, samples weighted by them, and the baselines of its paper."""
