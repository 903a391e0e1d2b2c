"""What runs on a worker's decoding thread, and how its time is shared."""
