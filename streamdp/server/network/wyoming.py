"""A connection to the Wyoming port. It becomes a call only when it has audio to recognise."""

import asyncio
import time

from streamdp.errors import StreamdpError
from streamdp.server.faults import Fault
from streamdp.server.monitoring.logs import log
from streamdp.server.network.connection import Connection
from streamdp.server.network.conversation import Conversation
from streamdp.server.network.registry import Registry
from streamdp.server.protocols.jobs import Failure, Reply
from streamdp.server.protocols.packets import read_packet
from streamdp.server.protocols.wyoming import Wyoming


async def serve_wyoming(
    connection: Connection, reader: asyncio.StreamReader, protocol: Wyoming, registry: Registry
) -> None:
    async def write(text: bytes) -> None:
        connection.write(text)

    try:
        await connection.relay(_read(connection, reader, protocol, registry), write)
    finally:
        connection.close()


async def _read(
    connection: Connection, reader: asyncio.StreamReader, protocol: Wyoming, registry: Registry
) -> None:
    call = None
    try:
        while packet := await read_packet(reader):
            jobs = protocol.read(packet)
            if protocol.is_asked:
                call = call or registry.admit(Conversation, connection, protocol)
                call.take(jobs, packet.size)
            else:  # A client that only asks what we are takes no place, and is never refused.
                connection.waiting_since = time.monotonic()
                connection.send([job.text for job in jobs if isinstance(job, Reply)])
            await connection.wait_for_room()
        if call and call.finish_turn():
            return
    except StreamdpError as error:
        if call:
            call.on_fault(error)
            return
        if isinstance(error, Fault):
            registry.refused(connection, error)
        else:  # Home Assistant shows its users no more than that it failed.
            log("request refused", code=error.code, detail=str(error), peer=connection.peer)
        connection.send(protocol.write([Failure.of(error)]))
    connection.outbox.put_nowait(None)
