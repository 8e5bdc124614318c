"""Questions about a model that need no simulation."""
