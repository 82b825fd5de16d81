"""Files: data sets in, models in and out."""
