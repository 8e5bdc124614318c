"""The public model classes, with the methods that draw on every other layer."""
