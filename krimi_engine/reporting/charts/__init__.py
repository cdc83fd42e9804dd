"""Figures as plotly charts, for the pages and the site."""
