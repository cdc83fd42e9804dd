"""The questions about places."""
