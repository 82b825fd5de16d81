"""The `rstsf-gpu` command."""
