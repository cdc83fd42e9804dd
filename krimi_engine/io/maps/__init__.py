"""From a file to regions, and from a name to a region."""
