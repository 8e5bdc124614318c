"""How a model prints."""
