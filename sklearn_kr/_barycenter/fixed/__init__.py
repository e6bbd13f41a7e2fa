"""Barycenters on given candidate points: the methods "fixed" and "multiscale"."""
