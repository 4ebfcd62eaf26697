"""The ``pwa-reach`` command: words in, a table, JSON or files out.

Start with `command`.
"""
