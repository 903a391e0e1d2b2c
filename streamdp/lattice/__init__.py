"""The word graph, and what can be computed from it."""
