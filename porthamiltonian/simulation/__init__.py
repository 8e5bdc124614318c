"""From the arguments of `simulate` to a result: compiling, stepping, and sharing out the paths."""
