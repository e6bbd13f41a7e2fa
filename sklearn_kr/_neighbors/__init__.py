"""Exact neighbour search, and the lower bounds that let it skip most pairs."""
