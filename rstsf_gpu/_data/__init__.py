"""Data coming in: arrays, frames, labels and files."""
