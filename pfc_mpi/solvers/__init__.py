"""One algorithm a file, each a state and a step, and the one loop that drives them."""
