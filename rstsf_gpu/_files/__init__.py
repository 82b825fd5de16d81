"""The readers behind `read_dataset`."""
