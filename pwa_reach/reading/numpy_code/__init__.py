"""A Python function in, a tape out: it runs on stand-ins that mean what NumPy means, or refuse.

Start with `tracers`.
"""
