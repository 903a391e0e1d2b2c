"""Takes the README's picture: `python -m tests.clients.screenshot SPEECH.wav OUT.png`.

The page transcribes the file, and is caught while the most doubtful word is being corrected.
"""

import sys

from tests.clients.browser import chromium
from tests.daemon import Daemon


def main(speech, picture):
    with Daemon() as daemon, chromium() as browser:
        size = {"width": 1400, "height": 670}
        page = browser.new_page(viewport=size, device_scale_factor=1.5)
        page.goto(daemon.http)
        page.set_input_files("#file", speech)
        page.wait_for_selector(".tab[data-state=done]:has(.close)", timeout=120_000)
        words = page.locator("#finals span[title]").all()
        min(words, key=lambda word: int(word.get_attribute("title").partition("%")[0])).click()
        page.mouse.move(0, 0)
        page.wait_for_function("() => player.paused")
        page.screenshot(path=picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
