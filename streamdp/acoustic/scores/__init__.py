"""A client's own CTC scores as input."""
