"""The page's modules, each by itself."""

import io
import json
import random
from itertools import accumulate

import msgspec
import numpy as np
import pytest
import soundfile

from streamdp.cli import formats
from streamdp.events import Final, Word
from streamdp.language.text.scripts import joined
from tests.clients.echo import FRAME_BYTES, Echo
from tests.speech import RATE, clip, run
from tests.speech import finals as finals_of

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
    *["end.\n", "so\n\n", ",", "?\n", "\n", ".5"],
    *["我", "𠮷", "好，", "了。", "「是」", "ー", "เ", "ที่", "า", "ี", "๕", "ที่นี่" * 30, "中" * 25],
]


def made_up_finals(seed, has_speakers=False):
    """Speech of any pace, some of it in segments too short to read, and some after 100 hours."""
    choose = random.Random(seed).choice
    now, finals = choose([0, 0.0005, 100 * 3600 - 5]), []
    for segment in range(12):
        words, speaker = [], None
        for place in range(choose([1, 1, 2, 5, 40])):
            start = now + choose([0, 0, 0, 0, 0.04, 0.3, 1.0])
            now = start + choose([0.06, 0.125, 0.2, 0.37, 0.9])
            written = choose([choose(SPELLINGS)] * 8 + [None, "" if place else "First"])
            if has_speakers and (speaker is None or written != ""):
                speaker = choose([speaker or 0] * 6 + [0, 1, 2])
            spoken = choose(SPELLINGS).lower()
            words.append(Word(spoken, start, now, written=written, speaker=speaker))
        now += choose([0, 0.1, 0.6, 3])
        text = " ".join(word.word for word in words)
        written = joined(word.written or word.word for word in words if word.written != "")
        finals.append(Final(segment, 0, now, text, words, [], "pause", now, written=written))
    return finals


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_the_page_saves_the_subtitles_that_decode_writes(module_page, format, plain):
    code = """async ([format, json, plain]) => {
      const [{ FORMATS }, { edited }] = [await import("./exports.js"), await import("./edits.js")];
      return FORMATS[format](edited(JSON.parse(json), []), plain);
    }"""
    for finals in (made_up_finals(seed, seed >= 10) for seed in range(16)):
        formats.write(format, "talk", finals, expected := io.StringIO(), look=formats.Look(plain))
        saved = module_page.evaluate(code, [format, msgspec.json.encode(finals).decode(), plain])
        assert saved == expected.getvalue()


@pytest.mark.parametrize("plain", [False, True])
def test_paragraphs_hold_all_of_the_text_in_order(module_page, plain):
    code = """async ([json, plain]) => {
      const [{ FORMATS }, { edited }] = [await import("./exports.js"), await import("./edits.js")];
      return FORMATS.txt(edited(JSON.parse(json), []), plain);
    }"""
    for finals in map(made_up_finals, range(10)):
        saved = module_page.evaluate(code, [msgspec.json.encode(finals).decode(), plain])
        text = "".join(final.text if plain else final.written for final in finals)
        assert "".join(saved.split()) == "".join(text.split())


TYPE_OVER = """async ([finals, edits, later, plain]) => {
  const { edited } = await import("./edits.js");
  const { typedOver } = await import("./corrections.js");
  const { shownWords } = await import("./words.js");
  const changes = [];
  for (const [at, count, text] of edits) {
    const { words } = edited(finals, changes);
    changes.push(typedOver(words, shownWords(words, plain).slice(at, at + count), text, plain));
  }
  return edited(later, changes).words.map((w) => [w.word, w.written, w.start, w.end]);
}"""


def timed(words, starts):
    spans = zip(words, starts, starts[1:], strict=False)
    return [{"words": [{"word": w, "written": w, "start": a, "end": b} for w, a, b in spans]}]


@pytest.mark.parametrize("jitter", [0, 0.06])
def test_edits_do_what_they_would_to_a_list_even_in_a_run_with_other_times(module_page, jitter):
    """Many words are shorter than the difference between the two runs' clocks."""
    for seed in range(40):
        rng = random.Random(seed)
        words = [f"w{number}" for number in range(40)]
        starts = list(accumulate(rng.choice([0.05, 0.08, 0.2, 0.5]) for _ in range(41)))
        shift = rng.choice([-jitter, jitter])
        later = sorted(start + shift + rng.uniform(-jitter, jitter) / 3 for start in starts)
        expected, edits = list(words), []
        for number in range(8):
            at, count = rng.randrange(len(expected) - 2), rng.choice([1, 1, 2])
            expected[at : at + count] = fresh = [f"e{number}{n}" for n in range(rng.randrange(4))]
            edits.append([at, count, " ".join(fresh)])
        given = [timed(words, starts), edits, timed(words, later), bool(seed % 2)]
        assert [word for word, *_ in module_page.evaluate(TYPE_OVER, given)] == expected, seed


@pytest.mark.parametrize(
    ("plain", "edit", "spoken", "written"),
    [
        (False, [1, 1, "2022!"], "in twenty twenty two i left", "In 2022! I left."),
        (False, [1, 1, "2023,"], "in 2023 i left", "In 2023, I left."),
        (True, [3, 1, "six"], "in twenty twenty six i left", "In twenty twenty six, I left."),
        (True, [4, 1, "we"], "in twenty twenty two we left", "In 2022, we left."),
        (True, [0, 1, "by"], "by twenty twenty two i left", "By 2022, I left."),
    ],
)
def test_a_correction_reaches_both_forms(module_page, plain, edit, spoken, written):
    finals = timed(["in", "twenty", "twenty", "two", "i", "left"], range(7))
    for word, share in zip(finals[0]["words"], ["In", "2022,", "", "", "I", "left."], strict=True):
        word["written"] = share
    words, shares, starts, ends = zip(
        *module_page.evaluate(TYPE_OVER, [finals, [edit], finals, plain]), strict=True
    )
    assert (" ".join(words), joined(shares)) == (spoken, written)
    assert (0, *ends) == (*starts, 6)


RIVALS = """async (json) => {
  const [{ edited }, { rivalsOf }] = [await import("./edits.js"), await import("./rivals.js")];
  const { shownWords, spoken } = await import("./words.js");
  const finals = [JSON.parse(json)];
  const { words } = edited(finals, []);
  return shownWords(words, true).map((word) =>
    rivalsOf(words, word).map((change) => spoken(edited(finals, [change]).words)));
}"""


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ("a:0 x:1 c:2 y:3", [[], ["a x c d"], [], ["a b c y"]]),
        ("a:0 x:1 d:3", [[], ["a x d"], ["a x d"], []]),
        ("a:0 b:1 x:1.5 c:2 d:3", [[], ["a b x c d"], [], []]),
        ("x:0 a:0.5 b:1 c:2 d:3", [["x a b c d"], [], [], []]),
        ("a:0 b:1 c:2 d:3", [[], [], [], []]),
    ],
)
def test_a_rival_changes_only_the_place_of_its_word(module_page, other, expected):
    """The graph is two whole sentences. The other's words are given with their starts."""
    paths = [[step.split(":") for step in path.split()] for path in ("a:0 b:1 c:2 d:3", other)]
    nodes, arcs = [0], []
    for rank, path in enumerate(paths):
        places = [0, *range(len(nodes), len(nodes) + len(path) - 1), sum(map(len, paths)) - 1]
        nodes += [float(start) for _, start in path[1:]]
        for (word, _), source, target in zip(path, places, places[1:], strict=False):
            arcs.append({"from": source, "to": target, "word": word, "score": -rank})
    final = timed("abcd", range(5))[0] | {"lattice": {"nodes": [*nodes, 4], "arcs": arcs}}
    assert module_page.evaluate(RIVALS, json.dumps(final)) == expected


def test_the_decoders_second_sentence_is_among_the_rivals(module_page, recognizer):
    (final,) = finals_of(run(recognizer.stream(rate=RATE, nbest=2), clip("numbers")))
    rivals = module_page.evaluate(RIVALS, msgspec.json.encode(final).decode())
    assert final.alternatives[1].text in [sentences[0] for sentences in rivals if sentences]


def test_a_take_at_another_rate_joins_a_recording_at_its_own(module_page):
    wav = module_page.evaluate("""async () => {
      const { Recording } = await import("./recording.js");
      const recording = new Recording((at, rate, samples) =>
        recording.include({ at, rate, blob: new Blob([Int16Array.from(samples)]) }));
      for (const [rate, start] of [[16000, 0], [44100, 2.5]]) {
        recording.begin(rate, start);
        const tone = new Int16Array(rate).map((_, n) => 9000 * Math.sin((2000 * n) / rate));
        for (let n = 0; n < rate; n += rate / 25) recording.add(tone.slice(n, n + rate / 25), rate);
        recording.flush();
      }
      return [...new Uint8Array(await recording.wav.arrayBuffer())];
    }""")
    samples, rate = soundfile.read(io.BytesIO(bytes(wav)), dtype="int16")
    tone = 9000 * np.sin(2000 * np.arange(rate) / rate)
    assert samples == pytest.approx(np.concatenate((tone, np.zeros(24000), tone)), abs=900)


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
