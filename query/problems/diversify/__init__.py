"""What `diversify` is made of: stories, co-exposure samples, and the methods of its paper."""
