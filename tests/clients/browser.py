"""Chromium for tests, and a plain web server for the browser client's files."""

import base64
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from tests.support import ROOT, package, program


@contextmanager
def chromium(*flags, microphone=None, loop=False):
    """A browser. `microphone` is a WAV file that each recording hears from its start."""
    playwright = package("playwright.sync_api")
    flags = ["--disable-gpu", "--disable-quic", "--no-proxy-server", *flags]
    if microphone:
        flags += [
            "--use-fake-device-for-media-stream",
            f"--use-file-for-fake-audio-capture={microphone}{'' if loop else '%noloop'}",
        ]
    path = program("chromium")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=flags)
        try:
            yield browser
        finally:
            browser.close()


def speak(page, samples, until=None):
    """Have the page's next recordings hear these 16 kHz samples, and then silence.

    Chromium's own microphone drops sound on a busy machine, so each block that it delivers is
    overwritten. After `until` seconds no block is delivered, until the page calls `speakOn()`,
    which may give a new time to stop at.
    """
    page.evaluate(_SPEAK, [base64.b64encode(samples.astype("<i2")).decode(), until])


_SPEAK = """([base64, until]) => {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const speech = new Int16Array(bytes.buffer);
  const at = (place) => {
    const [before, share] = [Math.floor(place), place % 1];
    return (1 - share) * (speech[before] ?? 0) + share * (speech[before + 1] ?? 0);
  };
  window.speakOn = (seconds = null) => (until = seconds);
  window.AudioWorkletNode = class extends AudioWorkletNode {
    constructor(context, ...rest) {
      super(context, ...rest);
      let count = 0;
      this.port.addEventListener("message", (event) => {
        if (event.data === null) return;
        if (until !== null && count >= until * context.sampleRate) event.stopImmediatePropagation();
        else event.data.set(event.data.map(() => at((count++ * 16000) / context.sampleRate)));
      });
    }
  };
}"""


class _Files(SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/blank":
            return super().do_GET()
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def static_site():
    handler = partial(_Files, directory=ROOT / "clients" / "browser")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
