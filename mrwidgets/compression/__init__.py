"""From a large or a measured model to a small dense one that stands in for it."""
