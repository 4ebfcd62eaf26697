"""An expression with its ranges in, a `Composition` of unary nodes and affine forms out. Every step is exact.

Start with `lowering`, the paper's way; `fusion` makes fewer nodes.
"""
