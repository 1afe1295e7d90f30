"""A model as text for other tools."""
