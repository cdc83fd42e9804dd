"""The joint model of all products, and its sampler.

`chains` states the model, its notation and the order of a sweep. docs/joint-model.md lists the sources.
"""
