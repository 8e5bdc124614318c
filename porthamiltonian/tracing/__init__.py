"""From a model's NumPy hooks to recorded operations."""
