"""k-means on measures: seeding, assignment, centres, summaries and scores."""
