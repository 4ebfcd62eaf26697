"""Expressions that jump: the primitives that do, and the continuous cases between their jumps. All of it is exact.

Start with `jumps`, then `cases`.
"""
