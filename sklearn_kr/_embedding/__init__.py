"""Samples as vectors, through their transport from one reference measure."""
