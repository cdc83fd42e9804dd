"""House prices and rents."""
