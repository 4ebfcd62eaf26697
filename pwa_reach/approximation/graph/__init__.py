"""A composed PWA function with its bands in, its graph as a set out.

Start with `pwa_map`, then `graph_set`.
"""
