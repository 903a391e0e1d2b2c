"""One stream's way from bytes to events."""
