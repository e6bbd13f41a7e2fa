"""Closed forms for measures of equal mass, where C does not bind.

They work in plain floats. Each bounds the error that comes from rounding, and from
totals that differ in their last bits. If the bound is too large for a pair, the pair
goes on to the general solver.
"""
