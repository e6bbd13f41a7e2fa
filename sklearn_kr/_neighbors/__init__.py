"""The pruning loop, its lower bounds, and the exact neighbour search on them."""
