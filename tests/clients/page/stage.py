"""Streams whose every message a test scripts, so that nothing depends on a model or on timing."""

from tests.clients.page.user import drop, tab
from tests.support import DATA

WORD_SECONDS = 0.25


def final(start, text, *, speaker=None, doubts=(), rivals=None, reason="pause", **fields):
    """A final with the written `text`. `rivals` maps a spoken word to others, likeliest first.

    `speaker` is a number, or one for each word. The words in `doubts` are 40 % sure.
    """
    shares = text.split(" ") if text else []
    speakers = speaker if isinstance(speaker, list) else [speaker] * len(shares)
    nodes = [round(start + at * WORD_SECONDS, 3) for at in range(len(shares) + 1)]
    words, arcs = [], []
    for at, share in enumerate(shares):
        spoken = share.strip(",.?\n").lower()
        words.append(
            {"word": spoken, "written": share, "start": nodes[at], "end": nodes[at + 1]}
            | {"confidence": 0.4 if spoken in doubts else 0.97}
            | ({} if speakers[at] is None else {"speaker": speakers[at]})
        )
        for rank, name in enumerate([spoken, *(rivals or {}).get(spoken, ())]):
            posterior = 0.54 / (1 + 3 * rank)
            arcs.append({"from": at, "to": at + 1, "word": name, "score": -rank})
            arcs[-1]["posterior"] = posterior
    plain = " ".join(word["word"] for word in words)
    return {
        **{"type": "final", "segment": 0, "text": plain, "written": text, "words": words},
        **{"alternatives": [{"text": plain, "score": 0}], "reason": reason},
        **{"lattice": {"nodes": nodes, "arcs": arcs}, "settled": nodes[-1] + 0.1, **fields},
    }


class Stage:
    SCRIPT = """
      window.streams = [];
      window.WebSocket = class {
        static OPEN = 1;
        readyState = 1;
        bufferedAmount = 0;
        constructor() { setTimeout(() => this.onopen?.()); }
        say(message) { this.onmessage?.({ data: JSON.stringify(message) }); }
        close() { this.readyState = 3; }
        send(data) {
          if (this.start) return;
          this.start = JSON.parse(data);
          // The page also opens streams just to have its phrases checked.
          if (this.start.activity) streams.push(this);
          else setTimeout(() => this.say({ type: "done" }));
        }
      };"""

    def __init__(self, page):
        self.page = page

    def accept(self):
        """Answer the page's next stream, and give its `start` message."""
        self.page.wait_for_function("() => streams.some((s) => s.readyState === 1 && !s.isTaken)")
        return self.page.evaluate("""() => {
          window.stream = streams.find((s) => s.readyState === 1 && !s.isTaken);
          stream.isTaken = true;
          stream.say({ type: "ready" });
          return stream.start;
        }""")

    def say(self, *messages):
        self.page.evaluate("(messages) => messages.forEach((m) => stream.say(m))", list(messages))

    def finish(self, *finals):
        self.say(*finals[:-1], finals[-1] | {"reason": "end"}, {"type": "done"})

    def fail(self, code="shutting_down", message="scripted"):
        self.say({"type": "error", "code": code, "message": message})

    def transcribe(self, *finals, file=DATA / "meeting.flac"):
        drop(self.page, file)
        self.accept()
        self.finish(*finals)
        self.await_done(file.name)

    def again(self, *finals, name="meeting.flac"):
        self.page.click("#again")
        self.accept()
        self.page.wait_for_selector("#stop")
        self.finish(*finals)
        self.await_done(name)

    def await_done(self, name="meeting.flac"):
        tab(self.page, name).and_(self.page.locator("[data-state=done]")).wait_for()

    def other_window(self):
        page = self.page.context.new_page()
        page.goto(self.page.url)
        return Stage(page)
