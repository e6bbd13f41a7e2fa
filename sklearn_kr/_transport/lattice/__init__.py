"""City-block transport for p = 1, as a flow on the edges of a lattice.

The lines through the points of a pair, parallel to the axes, form a lattice. A shortest
path between any two points runs along its edges, so mass needs no other arcs (Ling and
Okada 2007). An edge from each node to a root, of length C / 2, destroys and creates it.
"""
