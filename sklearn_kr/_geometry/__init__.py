"""Ground spaces, one a file: which pairs lie within C, and at what distance?"""
