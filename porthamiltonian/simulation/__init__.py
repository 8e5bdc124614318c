"""Running a solver: arguments, inputs, paths, workers and checkpoints."""
