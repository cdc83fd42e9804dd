"""How well the imputations hold."""
