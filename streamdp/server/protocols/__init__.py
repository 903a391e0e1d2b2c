"""The wire protocols, without I/O: messages to jobs, and reports to messages."""
