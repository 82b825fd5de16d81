"""`Recordings`, and what can be done with them. Start at `recordings.py`."""
