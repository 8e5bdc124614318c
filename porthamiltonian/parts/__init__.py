"""From the hooks of a model to the equations of one kind of part."""
