"""Pricing: the arcs that violate given potentials, found without listing all arcs."""
