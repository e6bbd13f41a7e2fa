"""Ways to make a problem smaller. `../task.py` has their interface."""
