"""Barycenters of many measures: a folder for each family of methods."""
