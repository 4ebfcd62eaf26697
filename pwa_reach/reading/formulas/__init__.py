"""A formula in, a tape out: text and SymPy.

Start with `symbols`, which both share.
"""
