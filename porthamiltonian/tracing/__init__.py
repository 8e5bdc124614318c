"""Calling any NumPy function on proxy numbers, and recording what it does to them."""
