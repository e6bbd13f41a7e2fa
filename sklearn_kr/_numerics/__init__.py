"""Numerical methods that know nothing of transport: linear algebra and programmes."""
