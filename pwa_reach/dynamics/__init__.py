"""Reachability and estimation, on one shared step through a graph set."""
