"""Spaces whose locations are coordinates: norms, tori, the sphere, callables."""
