"""Forms at one instant in, proved forms one inner step later out.

`taylor_step` and `exponential_step` prove. Start with `inner_steps`, which only chooses between them.
"""
