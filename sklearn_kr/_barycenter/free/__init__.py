"""Barycenters with atoms anywhere: the methods "free" and "exact"."""
