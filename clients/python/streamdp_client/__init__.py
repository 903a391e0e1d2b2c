"""A client for the streamdp daemon."""
