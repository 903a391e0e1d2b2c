"""A connection to the Wyoming port. It becomes a call only when it has audio to recognise."""

import functools
import time

from streamdp.errors import StreamdpError
from streamdp.server.faults import Fault
from streamdp.server.monitoring.logs import log
from streamdp.server.network.connection import Connection
from streamdp.server.network.conversation import Conversation
from streamdp.server.network.registry import Registry
from streamdp.server.protocols.jobs import Failure, Reply
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.packets import Packet, PacketReader
from streamdp.server.protocols.wyoming import Wyoming


class WyomingConnection(Connection):
    def __init__(self, registry: Registry, offer: Offer) -> None:
        super().__init__(registry.opened, registry.lost)
        self._registry = registry
        self._reader = PacketReader()
        self._protocol = Wyoming(offer)

    def send(self, texts: list[bytes]) -> None:
        if not self.is_closing:
            self._write(b"".join(texts))

    def _say_goodbye(self, code: int, reason: str) -> None:
        self._hang_up()

    def _read(self, data: bytes) -> int:
        packets = [] if self.is_closing else self._reader.read(data)
        if self._receiver and not packets:
            self._receiver.on_part()
        for packet in packets:
            if self.is_closing:
                break
            if self._receiver is None:
                self._before_the_call(packet)
            elif isinstance(packet, Packet):
                self._receiver.on_message(packet)
            else:
                self._receiver.on_fault(packet)
        return len(packets)

    def _before_the_call(self, packet: Packet | StreamdpError) -> None:
        """So a client that only asks what we are takes no place, and is answered when all are."""
        self.waiting_since = time.monotonic()
        try:
            if isinstance(packet, StreamdpError):
                raise packet
            jobs = self._protocol.read(packet)
            if not self._protocol.is_asked:
                self.send([job.text for job in jobs if isinstance(job, Reply)])
                return
            begin = functools.partial(Conversation, self, self._protocol)
            self._receiver = call = self._registry.admit(self, begin)
            call.take(jobs, len(packet))
        except StreamdpError as error:
            if isinstance(error, Fault):
                self._registry.refused(self, error)
            else:  # Home Assistant shows its users no more than that it failed.
                log("request refused", code=error.code, detail=str(error), peer=self.peer)
            self.send(self._protocol.write([Failure(error.code, str(error))]))
            self.close(0)
