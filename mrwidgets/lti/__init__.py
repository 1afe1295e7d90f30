"""Linear time-invariant models: the type, conversions, interconnection, responses and norms."""
