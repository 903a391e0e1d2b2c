"""The image's health check. The daemon's ready file gives its port, and whether it uses TLS."""

import os
import ssl
import urllib.request
from pathlib import Path

address = Path(os.environ["STREAMDP_READY_FILE"]).read_text().strip()
# The certificate names the public host and not this address, and nothing secret is sent.
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
urllib.request.build_opener(*handlers).open(f"http{address.removeprefix('ws')}/healthz", timeout=5)
