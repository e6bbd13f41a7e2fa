"""The solver on a line, which uses the order of the points and lists no arcs."""
