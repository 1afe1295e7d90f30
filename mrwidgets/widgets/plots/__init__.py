"""Figures, and what is drawn in them."""
