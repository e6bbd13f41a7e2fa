"""The solvers on trees: any tree for p = 1, and ultrametric ones for any p."""
