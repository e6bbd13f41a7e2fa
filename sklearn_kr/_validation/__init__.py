"""User input becomes packed measures, a ground space and checked options."""
