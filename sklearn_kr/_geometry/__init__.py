"""Ground spaces, one a file: the pairs that lie within C, and their distances."""
