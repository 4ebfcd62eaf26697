"""The default method: ranges and a goal in, fits out. It only searches, and has each fit proved.

Start with `tube_fits`.
"""
