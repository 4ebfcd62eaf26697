"""What the user wrote in, an `Expression` out.

Each language (`formulas/`, `numpy_code/`) writes a `tape`, which `compiling` turns into the expression with
the rules of `vocabulary`. `signatures/` says what each argument gets. Start with `languages`.
"""
