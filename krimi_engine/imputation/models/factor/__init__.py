"""The factor model of one period, in which all products share their region's level.

`model` is the way in, and `sweep` states the model, its notation and the order of a sweep.
"""
