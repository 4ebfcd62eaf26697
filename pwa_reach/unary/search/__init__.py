"""A curve and a tolerance in, breakpoints out. Nothing here proves.

Start with `tube` for the default method, or `marching` for the paper's.
"""
