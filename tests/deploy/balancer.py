"""HAProxy on loopback, with the configuration that we ship."""

import os
import socket
import subprocess
import urllib.error
import urllib.request

from tests.daemon import wait_for
from tests.support import ROOT, program

DEPLOY = ROOT / "deploy"
CONFIGURATION = DEPLOY / "haproxy" / "haproxy.cfg"


def fetch(url):
    """The status and body at a loopback address; 0 while nothing listens there."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            url, timeout=60
        ) as r:
            return r.status, r.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()
    except OSError:
        return 0, b""


class Balancer:
    tls = None

    def __init__(self, first, second, configuration=CONFIGURATION):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.port = listener.getsockname()[1]
            self.url = f"ws://127.0.0.1:{self.port}"
            addresses = {
                "LISTEN": f"fd@{listener.fileno()}",
                "DAEMON_A": f"127.0.0.1:{first.port}",
                "DAEMON_B": f"127.0.0.1:{second.port}",
            }
            self.process = subprocess.Popen(
                [program("haproxy"), "-db", "-q", "-f", configuration],
                env=os.environ | addresses,
                pass_fds=[listener.fileno()],
                stdout=subprocess.DEVNULL,
            )
        self.http = "http" + self.url.removeprefix("ws")

    def __enter__(self):
        wait_for(lambda: self.process.poll() is not None or fetch(self.http + "/readyz")[0] == 200)
        assert self.process.poll() is None, "HAProxy refused the configuration"
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
