"""Figures drawn with Matplotlib, for files and for print."""
