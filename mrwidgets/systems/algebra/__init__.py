"""Arithmetic on transfer functions that may be improper, and the cancelling of poles with zeros."""
