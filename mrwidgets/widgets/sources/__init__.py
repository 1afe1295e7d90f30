"""Where a study's models come from: the examples, uploads, and the forms that ask about a file."""
