"""Rebuilds the shipped data: `python -m data.rebuild`."""
