"""Exact transport between two measures. `dispatch` lists the solvers."""
