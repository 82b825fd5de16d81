"""A recording that comes a chunk at a time, with the answers that the whole would get."""
