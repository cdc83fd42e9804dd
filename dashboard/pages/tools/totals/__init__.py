"""Split regional totals."""
