"""A websocket of Deepgram's protocol. Each channel that is heard apart is a call of its own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from streamdp.errors import StreamdpError
from streamdp.server.decoding.resources import Resources
from streamdp.server.faults import Fault
from streamdp.server.network.call import Call, OnEnd
from streamdp.server.network.connection import Connection
from streamdp.server.network.registry import Registry
from streamdp.server.protocols.deepgram.live import Live, error_message
from streamdp.server.protocols.jobs import Done, Failure


class _Channel(Call):
    _idle_advice = "a `KeepAlive` message keeps a stream open"

    def __init__(
        self,
        connection: Connection,
        protocol: Live,
        on_outcome: Callable[[], None],
        shared: Resources,
        on_end: OnEnd,
    ) -> None:
        super().__init__(connection, protocol, shared, on_end)
        self._on_outcome = on_outcome
        self.outcome: Done | Failure | None = None

    def conclude(self, outcome: Done | Failure) -> None:
        super()._deliver([], outcome)

    def _deliver(self, texts: list[bytes], outcome: Done | Failure | None) -> None:
        self._connection.send(texts)
        if outcome and not self.outcome:
            self.outcome = outcome
            self._on_outcome()


class Listening:
    """Gives every message to all the channels, and closes when the last of them has ended."""

    def __init__(
        self, connection: Connection, protocols: Sequence[Live], registry: Registry
    ) -> None:
        self._connection, self._first = connection, protocols[0]
        self._failure: Failure | None = None
        self._channels: list[_Channel] = []
        try:
            for protocol in protocols:
                begin = functools.partial(_Channel, connection, protocol, self._on_outcome)
                channel = registry.admit(connection, begin)
                assert isinstance(channel, _Channel)
                self._channels.append(channel)
        except Fault:
            self.on_gone()
            raise

    @property
    def owes_answer(self) -> bool:
        return any(channel.owes_answer for channel in self._channels)

    def on_message(self, message: Any) -> None:
        for channel in self._channels:
            if not channel.outcome:
                channel.on_message(message)

    def on_part(self) -> None:
        for channel in self._channels:
            channel.on_part()

    def on_pong(self) -> None:
        """A pong is no sign of life here."""

    def on_fault(self, error: StreamdpError) -> None:
        for channel in self._channels:
            channel.on_fault(error)

    def on_half_close(self) -> None:
        self._channels[0].on_half_close()

    def on_writable(self) -> None:
        for channel in self._channels:
            channel.on_writable()

    def on_gone(self) -> None:
        for channel in self._channels:
            channel.on_gone()

    def _on_outcome(self) -> None:
        outcomes = [channel.outcome for channel in self._channels]
        failure = next((each for each in outcomes if isinstance(each, Failure)), None)
        if failure and not self._failure:  # The others still give the words that they have.
            self._failure = failure
            self.on_fault(Fault(failure.code, failure.message))
        if all(outcomes):
            failure = self._failure
            last = (
                error_message(failure.code, failure.message) if failure else self._first.summary()
            )
            self._connection.send([last])
            for channel in self._channels:
                channel.conclude(failure or Done())
