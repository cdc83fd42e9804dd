"""The catalogues. `python -m krimi_engine.locale` brings them up to date with the source."""
