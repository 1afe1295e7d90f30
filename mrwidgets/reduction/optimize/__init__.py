"""Optimisers of a peak over frequency."""
