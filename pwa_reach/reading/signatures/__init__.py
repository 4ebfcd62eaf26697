"""The one rule that says what each argument of a user's function gets: by its name first, and else by its position.

`scope` has what there is to get, `layouts` lists the readings of a signature, and `misreadings` says where the one that
was taken goes against a name. `labels` does the like for outputs. Start with `choosing`.
"""
