"""What runs on a worker's event loop: sockets, routes, and letting streams in."""
