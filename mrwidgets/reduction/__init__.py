"""The reduction methods, their common result, and the table that lists them."""
