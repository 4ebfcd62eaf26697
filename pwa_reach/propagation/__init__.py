"""Cells and a function in, cells that are proved to hold the image or the preimage out.

Start with `forward`. `local_graph` is the proof on each cell; `refinement` and `budget` only decide where to cut.
"""
