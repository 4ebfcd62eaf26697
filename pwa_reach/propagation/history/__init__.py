"""An estimate as one convex cell over the recent states and every value computed from them: a sparse LP.

Start with `record`, which holds the exact relations; `transcribing` adds to it. `envelopes`, `extremes` and
`condensing` prove; `tightening` only decides which bounds to ask for.
"""
