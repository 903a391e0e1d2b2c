import os
import select
import signal
import socket

from tests.daemon import Daemon, wait_for


def ask_for_health(daemon):
    client = socket.create_connection(("127.0.0.1", daemon.port), timeout=60)
    client.sendall(b"GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\n\r\n")
    return client


def whole_answer(client):
    """It ends only once the supervisor has closed its copy of the socket too."""
    with client, client.makefile("rb") as answer:
        return answer.read()


def test_a_connection_outlives_a_worker_that_dies_before_taking_it():
    with Daemon("--workers", 2, "--log-level", "debug") as daemon:
        wait_for(lambda: len(daemon.records("worker ready")) == 2)
        frozen = daemon.records("worker ready")[0]["pid"]
        os.kill(frozen, signal.SIGSTOP)
        try:
            # Some go to the frozen worker. An answer to a late one shows that those were dealt.
            clients = [ask_for_health(daemon) for _ in range(8)]
            select.select(clients[-2:], [], [], 60)
        finally:
            os.kill(frozen, signal.SIGKILL)
        assert [whole_answer(client)[:12] for client in clients] == [b"HTTP/1.1 200"] * 8
