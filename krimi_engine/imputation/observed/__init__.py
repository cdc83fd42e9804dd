"""From quotes to the observed regional prices and their sampling errors, alike for all methods."""
