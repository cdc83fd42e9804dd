"""Pure functions from results to maps and charts."""
