"""From a networkx graph to a flat list of parts and their wiring."""
