"""What a simulation returns, and its files and plots."""
