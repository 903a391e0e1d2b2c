"""The daemon.

A message goes one way: `connection` reads it, `native` or `vosk` turns it into jobs, the
`scheduler` has the `session` decode them on its own thread, and the replies go back through the
`call`. `worker` is one process doing that, and `supervisor` runs one for each core.
"""
