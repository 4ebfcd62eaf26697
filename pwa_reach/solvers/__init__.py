"""Linear and mixed-integer programs in, proved bounds out. No solver's answer is trusted.

`polyhedra` and `mixed_integer` hold the problems. Start with `simplex`; `highs` and `knapsack` only search.
"""
