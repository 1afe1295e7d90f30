"""The models that users hold, and the way from each kind to a dense one."""
