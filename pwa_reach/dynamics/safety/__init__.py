"""Requirements on a run in; what enclosures prove of them, and trajectories that break them, out.

Start with `requirements`. `witnesses` only searches, and `confirming` proves what it finds.
"""
