"""From a file's plain contents to the models in it."""
