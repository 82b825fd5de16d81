"""From windows to episodes: a time axis, a rule of decision, and how that rule is chosen."""
