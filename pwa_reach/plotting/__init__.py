"""A result in, a picture out, which proves nothing. Matplotlib is imported on first use.

Start with `choice`, which picks the panels for an object.
"""

from pwa_reach.plotting.figures import plot, save_picture

__all__ = ["plot", "save_picture"]
