"""Batches of convex cells as arrays in, cut, mapped or merged enclosures of them out.

Start with `cells`; `polygons` and `zonotopes` are what a step works on. `vertices` only measures.
"""
