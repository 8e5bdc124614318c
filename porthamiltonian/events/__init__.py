"""Events as algebra: whether one may lie within a step, and what it does to the states."""
