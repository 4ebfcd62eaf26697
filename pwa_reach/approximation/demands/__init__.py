"""A goal with ``rtol``, ``side`` or ``through`` in, a fit that is proved to meet it out.

Start with `meeting`. `whole_curves` serves outputs of one input; the other modules serve any composition.
"""
