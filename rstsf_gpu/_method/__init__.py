"""r-STSF and our extension of it, written once for every backend. Start at `fit.py`."""
