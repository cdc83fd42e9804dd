"""Distances, correlation functions, kriging and variograms, on plain arrays."""
