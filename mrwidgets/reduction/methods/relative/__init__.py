"""The methods for relative error."""
