"""Taking steps: a clock, a source of noise, a stepper and a recorder, around compiled code."""
