"""Barycenters of many measures: one method a file, and their certificates."""
