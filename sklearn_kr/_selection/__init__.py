"""Evidence on C from pairs of samples: its automatic values, and a score."""
