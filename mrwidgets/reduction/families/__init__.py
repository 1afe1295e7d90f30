"""Models along a parameter, reduced so that their matrices can be interpolated."""
