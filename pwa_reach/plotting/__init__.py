"""Pictures of approximations, sets and runs. Matplotlib is imported on first use."""

from pwa_reach.plotting.figures import plot, save_picture

__all__ = ["plot", "save_picture"]
