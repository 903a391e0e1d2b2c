"""Compiling, storing and mapping model folders."""

BUILT_IN_MODEL = "en-us"
"""Its name. The server needs that before it has imported the decoder."""
