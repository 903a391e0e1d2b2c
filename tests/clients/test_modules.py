"""The page's modules, each by itself."""

import re

import pytest

from tests.clients.echo import FRAME_BYTES, Echo


def export(page, format, words, start=0.0, step=0.3):
    timed = [
        {"word": word, "start": start + step * index, "end": start + step * (index + 1)}
        for index, word in enumerate(words)
    ]
    code = 'async ([format, words]) => (await import("./exports.js")).FORMATS[format]([{ words }])'
    return page.evaluate(code, [format, timed])


def test_markup_in_a_word_stays_text_in_subtitles(module_page):
    words = ["<b>", "&amp;", "-->", "{\\an8}", "é"]
    assert export(module_page, "vtt", words, start=100 * 3600 - 0.0004) == (
        "WEBVTT\n\n100:00:00.000 --> 100:00:01.500\n&lt;b&gt; &amp;amp; --&gt; {\\an8} é\n\n"
    )
    number, times, text, *_ = export(module_page, "srt", words).splitlines()
    assert (number, times) == ("1", "00:00:00,000 --> 00:00:01,500")
    assert text.replace("\u2060", "").split() == words
    assert not re.search(r"<b|&amp|-->|\{\\", text)


@pytest.mark.parametrize("step", [0.1, 1.0])
def test_a_long_sentence_is_cut_into_short_cues(module_page, step):
    words = [f"word{number}" for number in range(60)]
    cues = [cue.split("\n")[2:] for cue in export(module_page, "srt", words, 0, step).split("\n\n")]
    assert [word for cue in cues for line in cue for word in line.split()] == words
    assert all(len(cue) <= 2 and all(len(line) <= 42 for line in cue) for cue in cues)
    assert all(step * len(" ".join(cue).split()) <= 6 for cue in cues)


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
        page.wait_for_function("words === 2")
        page.clock.run_for(11_000)
        assert "did not fit in the buffer" in page.evaluate("failure")
    assert echo.keep_alives >= 1
    page.close()
