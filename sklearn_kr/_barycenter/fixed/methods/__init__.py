"""The methods that solve a programme. `../method.py` has their interface."""
