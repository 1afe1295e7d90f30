"""Norms, loops, designs and sampled responses of models."""
