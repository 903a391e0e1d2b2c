"""The browser page and its JavaScript client, as data for the daemon to serve."""
