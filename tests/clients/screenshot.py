"""Takes the README's picture: `python -m tests.clients.screenshot SPEECH.wav OUT.png`.

The page hears the file as its microphone, and is caught some way into a fourth sentence, which
must be long enough for the second pass to make its first words stable.
"""

import sys
from pathlib import Path

from tests.clients.browser import chromium
from tests.daemon import Daemon

MOMENT = """() => document.querySelectorAll("#finals p").length >= 3
  && document.querySelectorAll("#partial .stable").length >= 3
  && document.querySelectorAll("#partial .tentative").length >= 2
  && document.querySelector("#meter").ariaValueNow > 30
  && !(WebSocket.prototype.send = CSSStyleDeclaration.prototype.setProperty = () => {})()"""
"""Once it has come, the audio and the meter are held still for the camera."""


def main(speech, picture):
    with Daemon() as daemon, chromium(microphone=Path(speech).absolute()) as browser:
        size = {"width": 1400, "height": 580}
        page = browser.new_page(permissions=["microphone"], viewport=size, device_scale_factor=1.5)
        page.goto(daemon.http)
        page.click("#record")
        page.mouse.move(0, 0)
        page.wait_for_function(MOMENT, timeout=120_000)
        page.screenshot(path=picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
