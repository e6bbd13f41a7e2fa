"""Ground spaces: distances, searches for the pairs within C, and means."""
