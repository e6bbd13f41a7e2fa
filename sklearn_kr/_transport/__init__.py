"""Exact transport between two measures, one solver a file."""
