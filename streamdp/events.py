"""The library's results, which are also the daemon's messages.

They are defined in the client's package, since that must also work when installed by itself. So a
program gets the same types from the library and from a daemon.
"""

from typing import Literal

from streamdp_client.events import (
    Activity,
    Alternative,
    Arc,
    Checkpoint,
    Edit,
    Event,
    Final,
    Graph,
    Notice,
    Parse,
    Partial,
    SpeechStarted,
    Turn,
    Wake,
    Word,
    relabelled,
)

Reason = Literal["pause", "flush", "length", "end", "error", "shutdown"]
"""The values that this release gives a final's `reason`."""
