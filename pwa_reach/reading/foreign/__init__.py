"""Another package's model in, a plain NumPy function that means the same out: a module per package.

Start with `models`.
"""
