"""The largest input that is accepted. Each limit lies well above a national survey."""

MAX_IMPUTATIONS = 2000
