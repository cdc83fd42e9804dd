"""What one visitor has chosen, and the results that follow from it."""
