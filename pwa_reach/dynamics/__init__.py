"""What users ask of a system: a model and sets in; a `Run`, a `Verdict` or an estimate out.

Start with `reachability` or `estimation`.
"""
