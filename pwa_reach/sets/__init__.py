"""Whatever the user passes as a set in, a `Set` out, whose queries all err outward.

Start with `representation`, the interface that other packages use; `public` has what users see.
"""
