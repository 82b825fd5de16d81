"""What a model relies on, and why it made each prediction."""
