"""A function that jumps in, one continuous fit for each case between its jumps out.

Start with `case_fits`. `territories` finds the cases, and `case_graph` joins their graphs.
"""
