"""The panel model, which learns from earlier periods.

`model` is the way in, and `parameters` states the model.
"""
