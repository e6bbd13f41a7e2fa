"""The general solver: a network simplex on the sparse lift.

The network has a sink for each atom of the second measure (nodes `0..m-1`), a source
for each atom of the first (`m..m+n-1`) and a root (`m+n`). Pairs closer than C have an
arc from source to sink. An arc from each source to the root destroys mass, and an arc
from the root to each sink creates it.

The input is rounded once: costs to integers, whose unit is called a *quantum*, and
masses to the two parts of `exact_mass`. The pivots then round nothing, and an accuracy
check tells whether the first rounding mattered.
"""
