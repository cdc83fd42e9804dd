"""How well the imputations hold."""

# Validation takes more imputations than a plain run, as it judges the tails of their distribution.
DEFAULT_IMPUTATIONS = 50
