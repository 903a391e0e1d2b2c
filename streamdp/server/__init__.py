"""The daemon: websockets, protocols, workers, limits and metrics."""
