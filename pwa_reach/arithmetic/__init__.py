"""Floats in, proved enclosures out: outward rounding, elementary functions, and the named tolerances.

Start with `intervals`.
"""
