import asyncio
import socket

from streamdp.server.processes import polling


def test_a_crowd_of_senders_is_read_in_batches_and_threads_still_wake_the_loop(monkeypatch):
    monkeypatch.setattr(polling, "_RECOUNT_SECONDS", 0)
    monkeypatch.setattr(polling, "_SECONDS_PER_SENDER", 1000)
    monkeypatch.setattr(polling, "_LONGEST_PERIOD_SECONDS", 1000)

    async def read_at_once(senders):
        """Whether a second message is read by the time that a thread and a timer have answered."""
        loop, received = asyncio.get_running_loop(), []
        pairs = [socket.socketpair() for _ in range(senders)]
        for ours, theirs in pairs:
            theirs.send(b"1")
            loop.add_reader(ours, lambda ours=ours: received.append(ours.recv(1)))
        await asyncio.sleep(0.01)
        assert received == [b"1"] * senders
        pairs[0][1].send(b"2")
        await asyncio.wait_for(asyncio.to_thread(int), 60)
        return b"2" in received

    for senders, expected in (2, True), (20, False):
        with asyncio.Runner(loop_factory=polling.new_loop) as runner:
            assert runner.run(read_at_once(senders)) == expected
