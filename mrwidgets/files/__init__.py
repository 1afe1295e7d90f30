"""Reading and writing model files: one module for each format."""
