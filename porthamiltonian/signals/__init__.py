"""What drives a system from outside: inputs, and the condition that stops it."""
