"""A model and its readings in, a set that holds the state out.

Start with `estimator`, which reads the arguments; `knowledge` decides how the set is held and moved.
"""
