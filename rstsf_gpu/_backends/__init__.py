"""The heavy operations, three times: `reference`, `cpu` and `cuda`. `base.py` declares them."""
