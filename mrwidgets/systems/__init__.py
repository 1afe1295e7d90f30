"""Algorithms on bare (A, B, C, D) matrices."""
