"""The user's function as exact data, and what can be proved of it on a box.

An `Expression` (`operations`) is built from `primitives`. `circuit` evaluates it on arrays, and `ranges` proves it
defined. Start with `operations`.
"""
