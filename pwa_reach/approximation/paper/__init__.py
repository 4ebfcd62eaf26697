"""The paper's methods: nodes and a goal in, secant fits out. `corollaries` proves the paper's bounds.

Start with `secant_fits`.
"""
