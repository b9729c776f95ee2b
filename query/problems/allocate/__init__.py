"""The parts of `allocate`: its samples, its default method, and the methods of its paper."""
