"""From expressions to machine code, and the compiled routines that drive it."""
