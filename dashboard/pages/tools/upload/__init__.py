"""Use your own data."""
