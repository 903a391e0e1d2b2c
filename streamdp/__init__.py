"""A fast streaming speech decoder."""
