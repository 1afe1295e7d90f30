"""Matrix algorithms. They take and give arrays, and know nothing of models."""
