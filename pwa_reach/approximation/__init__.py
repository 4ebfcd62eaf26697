"""A function, a domain and a goal in, an `Approximation` out.

Start with `fitting`. `best/` and `paper/` choose the fits, `proof/` and `error_bound` prove their composed error, and
`graph/` makes a set of the result. `demands/` meets ``rtol``, ``side`` and ``through``. `sampling` and
`feasibility` only search.
"""
