"""Model formulas: the parser, its terms, and what design matrices share."""
