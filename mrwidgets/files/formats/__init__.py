"""A module for each format, with the two functions of `Format`. They know nothing of models."""
