"""What users subclass and instantiate."""
