"""A call of Deepgram's protocol. Each channel that is heard apart is one, on a shared websocket."""

from streamdp.server.network.call import Call
from streamdp.server.protocols.deepgram.live import Live, error_message
from streamdp.server.protocols.jobs import Done, Failure


class Channel(Call):
    _protocol: Live
    _idle_advice = "a `KeepAlive` message keeps a stream open"
    _failure: Failure | None = None
    """The first failure of any of the connection's channels."""

    def _conclude(self, outcome: Done | Failure) -> None:
        """The last channel to end speaks for all of them."""
        failure = self._failure or (outcome if isinstance(outcome, Failure) else None)
        if not self.connection.calls:
            last = error_message(failure) if failure else self._protocol.summary()
            self.connection.send([last])
            super()._conclude(failure or outcome)
        for other in self.connection.calls:  # They still give the words that they have.
            if failure and isinstance(other, Channel):
                other._failure = failure
                other.on_fault(failure.fault())
