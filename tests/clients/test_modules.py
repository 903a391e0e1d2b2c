"""The page's modules, each by itself."""

import io
import random

import msgspec
import pytest

from streamdp.cli import formats
from streamdp.events import Final, Word
from streamdp.language.text.scripts import joined
from tests.clients.echo import FRAME_BYTES, Echo

SPELLINGS = [
    *["a", "I", "the", "of", "word", "longer", "internationalisation", "x" * 45, "New York"],
    *["so,", "this:", "end.", "why?", "said.”", "well…", "Mr.", "J.", "U.S.", "12%", "then—"],
    *[
        "<b>",
        "&amp;",
        "&é;",
        "-->",
        "{\\an8}",
        "café",
        "cafe\u0301",
        "東京都",
        "서울",
        "हिन्दी",
        "🎉",
    ],
    *["我", "𠮷", "好，", "了。", "「是」", "ー", "เ", "ที่", "า", "ี", "๕", "ที่นี่" * 30, "中" * 25],
]


def made_up_finals(seed):
    """Speech of any pace, some of it in segments too short to read, and some after 100 hours."""
    choose = random.Random(seed).choice
    now, finals = choose([0, 0.0005, 100 * 3600 - 5]), []
    for segment in range(12):
        words = []
        for place in range(choose([1, 1, 2, 5, 40])):
            start = now + choose([0, 0, 0, 0, 0.04, 0.3, 1.0])
            now = start + choose([0.06, 0.125, 0.2, 0.37, 0.9])
            written = choose([choose(SPELLINGS)] * 8 + [None, "" if place else "First"])
            words.append(Word(choose(SPELLINGS).lower(), start, now, written=written))
        now += choose([0, 0.1, 0.6, 3])
        text = " ".join(word.word for word in words)
        written = joined(word.written or word.word for word in words if word.written != "")
        finals.append(Final(segment, 0, now, text, words, [], "pause", now, written=written))
    return finals


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("format", ["srt", "vtt", "txt"])
def test_the_page_saves_what_decode_writes(module_page, format, plain):
    code = """async ([format, json, plain]) =>
      (await import("./exports.js")).FORMATS[format](JSON.parse(json), plain)"""
    decodes = format if format != "txt" else "text" if plain else "written"
    for finals in map(made_up_finals, range(10)):
        formats.write(decodes, "talk", finals, expected := io.StringIO(), plain=plain)
        saved = module_page.evaluate(code, [format, msgspec.json.encode(finals).decode(), plain])
        assert saved == expected.getvalue()


def test_a_graph_is_drawn_without_twins_overlaps_or_broken_paths(module_page):
    arcs = [
        (0, 1, "I", 0.7),
        (0, 2, "I", 0.1),
        (0, 2, "eye", 0.2),
        (1, 3, None, 0.7),
        (2, 4, "scream", 0.3),
        (3, 4, "scream", 0.7),
    ]
    final = {
        "words": [{"start": 9.0}],
        "lattice": {
            "nodes": [0, 9.1, 9.12, 9.12, 10],
            "arcs": [
                {"from": a, "to": b, "word": w, "posterior": p, "score": p} for a, b, w, p in arcs
            ],
        },
    }
    boxes, links, xs = module_page.evaluate(
        """async (final) => {
          const { arrange, timeAxis } = await import("./layout.js");
          const { boxes, links } = arrange(final);
          return [boxes, links, [9, 9.1, 10].map(timeAxis(boxes, () => 80, 500))];
        }""",
        final,
    )
    drawn = {box["word"]: (box["start"], box["lane"], round(box["posterior"], 6)) for box in boxes}
    assert drawn == {"I": (9, 0, 0.8), "eye": (9, -1, 0.2), "scream": (9.12, 0, 1)}
    joined = {(k["from"]["word"], k["to"]["word"]): round(k["posterior"], 6) for k in links}
    assert joined == {("I", "scream"): 0.8, ("eye", "scream"): 0.2}
    assert xs == pytest.approx([0, 80, 500], abs=0.5)


def test_a_stream_is_kept_alive_and_outgrows_a_small_buffer(module_page):
    page = module_page.context.browser.new_page()
    page.clock.install()
    page.goto(module_page.url)
    with Echo([("drop", 3)]) as echo:
        page.evaluate(f"""async () => {{
          const {{ Stream }} = await import("./streamdp.js");
          const input = {{ rate: 8000 }};
          const stream = new Stream({{ url: "{echo.url}", input, bufferBytes: 300 }});
          for (let n = 0; n < 4; n++) stream.send(new Uint8Array({FRAME_BYTES}).fill(1));
          window.words = 0;
          window.failure = (async () => {{
            for await (const event of stream) words = event.words?.length ?? words;
          }})().catch((error) => error.message);
        }}""")
        page.wait_for_function("words >= 2")
        page.clock.run_for(11_000)
        assert "did not fit in the buffer" in page.evaluate("failure")
    assert echo.keep_alives >= 1
    page.close()


def test_a_slow_upload_that_gets_no_answer_is_given_up_only_when_it_stalls(module_page):
    page = module_page.context.browser.new_page()
    page.clock.install()
    page.goto(module_page.url)
    page.evaluate("""async () => {
      window.WebSocket = class {
        static OPEN = 1;
        readyState = 1;
        bufferedAmount = 0;
        constructor() {
          window.socket = this;
          window.link = setInterval(() => (this.bufferedAmount -= 20000), 1000);
        }
        send(data) { this.bufferedAmount += data.length; }
        close() {}
      };
      const { Stream } = await import("./streamdp.js");
      const stream = new Stream({ input: { encoding: "auto" } });
      socket.onopen();
      socket.onmessage({ data: '{"type": "ready"}' });
      await stream.send(new Uint8Array(8 << 20));
      window.failure = null;
      Array.fromAsync(stream).catch(({ code }) => (failure = code));
    }""")
    page.clock.run_for(40_000)
    assert page.evaluate("clearInterval(link), failure") is None
    page.clock.run_for(32_000)
    assert page.evaluate("failure") == "connection_lost"
    page.close()
