"""The start page: methods side by side."""
