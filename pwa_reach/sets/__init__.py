"""Polytopes, unions and the mixed-integer form. The only place that calls an LP or MILP solver."""
