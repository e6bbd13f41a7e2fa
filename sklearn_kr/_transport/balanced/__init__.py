"""Closed forms for measures of equal mass, where C does not bind.

They work in plain floats, and bound what that and the last bits of the totals can
change. A pair for which this is too much goes on to the general solver.
"""
