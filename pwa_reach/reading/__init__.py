"""What the user wrote in, an `Expression` out.

Each language (`text`, `symbolic`, `numpy_code/`) writes a `tape`, which `compiling` turns into the expression with
the rules of `vocabulary`. Start with `transcript`.
"""
