"""Results in, files out, and back. One module or folder per format.

Start with `saving`, which chooses the format by the ending.
"""
