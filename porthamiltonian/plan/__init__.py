"""The equations of a whole system: groups of like parts, and the coupling between them."""
