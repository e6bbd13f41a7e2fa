"""Cohorts: bins that large clouds share, and the test of where groups differ."""
