"""r-STSF itself, written once for every backend."""
