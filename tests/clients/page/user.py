"""What a person does at the page, and what they say to it."""

import base64
import re

from tests.speech import joined
from tests.support import CLIPS

PATIENCE_MS = 120_000
PARAGRAPHS = "#finals p"
TALK = joined(0.8, "weather", 1.0, "meeting")
MID_FIRST, MID_SECOND = 2.4, 5.6
"""Moments in the two sentences, at which the microphone is held still."""
HEARD_LIVE = re.compile(r"^the .* today\W*please call .* meeting\W?$", re.IGNORECASE)


def said(*clips):
    """The clips' words, with any capitals and punctuation."""
    words = " ".join(CLIPS[clip] for clip in clips).split()
    return re.compile(r"^{}\W?$".format(r"\W+".join(words)), re.IGNORECASE)


def word(page, text):
    return page.locator("#finals").get_by_text(text, exact=True)


def tab(page, name):
    return page.locator(".tab", has=page.get_by_title(name, exact=True))


def notice(page, text):
    return page.locator(".notice", has_text=text)


def saved(page, format):
    """The name and the text of a download."""
    page.click("#save")
    with page.expect_download() as saving:
        page.click(f"#save-{format}")
    return saving.value.suggested_filename, saving.value.path().read_text()


def stored(page):
    """The keys in the browser's storage. A read waits for the writes before it."""
    return page.evaluate("""async () => {
      const { readAll } = await import("./storage.js");
      return [...(await readAll("records")), ...(await readAll("files"))].map(([key]) => key);
    }""")


def reload(page):
    stored(page)
    page.reload()


def drop(page, *paths):
    transfer = page.evaluate_handle(
        """(files) => {
          const transfer = new DataTransfer();
          for (const [name, base64] of files) {
            const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
            transfer.items.add(new File([bytes], name, { lastModified: 1 }));
          }
          return transfer;
        }""",
        [[path.name, base64.b64encode(path.read_bytes()).decode()] for path in paths],
    )
    page.dispatch_event("body", "drop", {"dataTransfer": transfer})
