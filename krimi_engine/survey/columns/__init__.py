"""Which column of a price table holds what, by its content as well as its heading."""
