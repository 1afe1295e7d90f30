"""A file for each family of methods."""
