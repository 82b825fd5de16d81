"""How well a model does: its answers beside the truth, their scores, and a page about them."""
