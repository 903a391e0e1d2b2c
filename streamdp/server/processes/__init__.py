"""The daemon's processes: starting, loading, draining and replacing them."""
