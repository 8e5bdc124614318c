"""What simulations return, and the files that hold it."""
