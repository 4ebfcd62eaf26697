"""A start set and a step in, proved enclosures of a whole run out, with no cut ever made in a later set.

Each piece of the start set is followed on its own, as polynomials in its variables. Start with `following`.
`covering` splits pieces and follows them again; `sharpening` only chooses which.
"""
