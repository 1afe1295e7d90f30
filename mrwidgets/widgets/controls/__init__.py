"""Sliders, boxes and buttons."""
