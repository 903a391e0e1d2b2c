"""Phone candidates as input, and as the output of a CTC model."""
