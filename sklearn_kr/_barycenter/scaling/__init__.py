"""Entropic barycenters: the method "scaling", and its two Hellinger relatives."""
