"""A function and its trace in, a refusal out if they differ on floats. Nothing here proves.

Start with `cross_check`.
"""
