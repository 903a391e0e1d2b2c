"""The daemon. Imports run down this list, and a chunk of audio passes through it once.

processes    `daemon` owns the port, and `supervisor` runs a `worker` for each core.
network      On the event loop, aiohttp reads a message from a `connection`, and `websocket` hands
             it to the `call`.
decoding     The call queues its jobs in a `session`. On the decoding thread, the `scheduler` has
             the session do them to its `recognition`, and post the replies to the call.
protocols    `native`, `vosk`, `openai` and `wyoming` turn messages into jobs, and reports into
             replies.
monitoring   Metrics and logs.

`traffic` is the other side: the callers of `streamdp load`.
"""
