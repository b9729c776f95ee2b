"""One package a query, named as users name it. Start with `rounds/`, which is the shortest."""
