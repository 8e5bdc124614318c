"""Scalar expressions over sets of like parts, and their derivatives."""
