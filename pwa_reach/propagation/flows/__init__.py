"""A differential equation and start pieces in, proved enclosures at and between the sampling times out.

Start with `flow_course`; the inner steps are in `legs`. Time counts in steps here, so that the length of every inner
step is a power of two. `simulating` only searches.
"""
