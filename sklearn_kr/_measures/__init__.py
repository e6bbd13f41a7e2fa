"""Measures, and the one packed form that both kinds of input become."""
