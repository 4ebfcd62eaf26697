"""The nodes' proved fits in, proved bounds on the composed error out.

Start with `assembly`.
"""
