"""The general solver: a network simplex on the sparse lift, in exact arithmetic.

The network has a sink for each atom of the second measure (nodes `0..m-1`), a source
for each atom of the first (`m..m+n-1`) and a root (`m+n`). Pairs closer than C have an
arc from source to sink. An arc from each source to the root destroys mass, and an arc
from the root to each sink creates it.
"""
