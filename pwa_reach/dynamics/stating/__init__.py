"""A start, inputs and a function as the user gives them in; a `System` out.

Start with `system_arguments`.
"""
