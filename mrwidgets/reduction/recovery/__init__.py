"""The way back: from a reduced model's states to the full model's, and from an initial state to a reduced one."""
