"""The exact theory of linear agent models. `theory.Theory` puts the other modules together."""
