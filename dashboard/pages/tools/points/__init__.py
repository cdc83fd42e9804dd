"""Prices at points."""
