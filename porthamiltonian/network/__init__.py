"""From a graph of parts to the equations of one system."""
