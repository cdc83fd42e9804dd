"""A figure is a table with its words, made once. Pages, CSV files, pictures and the report render it."""
