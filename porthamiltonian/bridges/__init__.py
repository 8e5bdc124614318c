"""Conversions to and from other packages, which are imported only when they are needed."""
