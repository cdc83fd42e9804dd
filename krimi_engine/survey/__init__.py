"""Reading and checking input. Past this package everything is a valid `Survey`."""
