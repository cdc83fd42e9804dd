"""Prices with coordinates: kriged means, price surfaces and block kriging."""
