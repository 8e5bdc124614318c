"""What users declare: the hooks of a model, and the objects that the hooks return."""
