"""Results in, JSON with every bit kept out, and back. docs/file-format.md defines it.

Start with `contents`.
"""
