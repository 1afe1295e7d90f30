"""A study's models, and where each came from."""
