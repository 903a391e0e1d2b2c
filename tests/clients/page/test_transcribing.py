"""The page, served by a real daemon, in Chromium, with a clip as the microphone."""

import io
import json
import re
import socket
import subprocess
from contextlib import contextmanager

import pytest
import soundfile

from streamdp.cli import formats
from tests.audio.recordings import encoded, muxed, s16, speech
from tests.clients.browser import speak
from tests.clients.page.user import (
    HEARD_LIVE,
    MID_FIRST,
    MID_SECOND,
    PARAGRAPHS,
    PATIENCE_MS,
    TALK,
    drop,
    notice,
    reload,
    said,
    saved,
    tab,
)
from tests.daemon import Daemon, wait_for
from tests.speech import RATE, joined
from tests.support import CLIPS, DATA, program

LIVE_SENTENCES = [
    re.compile(rf"\b{first} .* {last}\b", re.IGNORECASE)
    for first, last in [("the", "today"), ("please call", "meeting")]
]
LAPTOP = {"width": 1366, "height": 650}
"""What a browser leaves of a screen of 1366 by 768."""


def test_speech_by_keyboard_gives_words_a_graph_and_a_plot(visit, daemon, expect):
    page = visit(daemon.http)
    speak(page, TALK, until=MID_FIRST)
    expect(page.locator("#record")).to_be_focused()
    page.keyboard.press("Space")
    page.wait_for_selector("#meter:not([aria-valuenow='0'])")
    page.wait_for_selector("#partial .tentative")
    page.evaluate("speakOn()")
    expect(page.locator(PARAGRAPHS)).to_have_text(HEARD_LIVE)
    page.keyboard.press("Space")
    expect(page.locator("#headline")).to_have_text("Press to speak")
    page.get_by_label("Written form").uncheck()
    page.press("#finals", "ArrowRight")
    sentences = []
    for key in "Home", "End":
        page.keyboard.press(key)
        page.evaluate("new Promise(requestAnimationFrame)")
        best = page.locator("#graph .best text").all()
        best.sort(key=lambda word: float(word.get_attribute("x")))
        sentences.append(" ".join(word.text_content() for word in best))
        expect(page.locator("#alternatives li").first).to_have_text(f"best{sentences[-1]}")
    expect(page.locator(PARAGRAPHS)).to_have_text(" ".join(sentences))
    page.get_by_role("button", name="Beam").press("Enter")
    expect(page.locator("#beam-note")).to_contain_text("peak")


def test_the_browsers_own_microphone_is_heard(visit, daemon):
    """It drops sound on a busy machine, so it goes on saying its sentences."""
    page = visit(daemon.http)
    page.click("#record")
    page.locator(PARAGRAPHS, has_text=LIVE_SENTENCES[1]).first.wait_for()


def test_a_file_is_decoded_saved_and_played(visit, daemon, expect, recognizer, tmp_path):
    soundfile.write(path := tmp_path / "talk.flac", joined(*[4, "weather", 4, "meeting"] * 9), RATE)
    finals = [final for final in recognizer.transcribe(path).finals if final.words]
    page = visit(daemon.http, permissions=["clipboard-read", "clipboard-write"], viewport=LAPTOP)
    height = page.locator("#transcript").bounding_box()["height"]
    drop(page, path)
    expect(tab(page, "talk.flac")).to_have_attribute("data-state", "done")
    for plain in (True, False):
        page.get_by_label("Written form").set_checked(not plain)
        lines = [final.text if plain else final.written or final.text for final in finals]
        expect(page.locator(PARAGRAPHS)).to_have_text(lines)
        formats.write("srt", "talk", finals, subtitles := io.StringIO(), look=formats.Look(plain))
        assert saved(page, "srt") == ("talk.srt", subtitles.getvalue())
    page.click("#copy")
    wait_for(lambda: page.evaluate("navigator.clipboard.readText()") == "\n\n".join(lines) + "\n")
    assert page.locator("#transcript").bounding_box()["height"] > height > LAPTOP["height"] / 2
    expect(page.locator("#graph svg")).to_be_in_viewport(ratio=1)

    reload(page)
    word = page.locator(PARAGRAPHS).nth(1).locator("span").nth(1)
    word.wait_for()
    page.eval_on_selector("#player", "(player) => (player.playbackRate = 0)")
    word.click()
    page.keyboard.press("Space")  # This ends the word's own excerpt.
    page.keyboard.press("Escape")
    page.keyboard.press("Space")
    expect(word).to_have_attribute("aria-current", "true")
    position = page.eval_on_selector("#player", "(player) => player.currentTime")
    assert position == pytest.approx(finals[1].words[1].start, abs=0.01)
    # The page follows the playback down to the last sentence, and so does the graph.
    last = page.locator(PARAGRAPHS).last
    expect(last).not_to_be_in_viewport()
    page.eval_on_selector("#player", "(player) => (player.playbackRate = 12)")
    expect(last).to_be_in_viewport()
    start = finals[-1].words[0].start + 0.01
    page.eval_on_selector("#player", f"(player) => (player.currentTime = {start})")
    expect(page.locator("#alternatives li").first).to_have_text(f"best{finals[-1].text}")


def test_a_video_keeps_its_clock_and_what_cannot_be_played_is_still_read(
    visit, daemon, expect, tmp_path
):
    files = {
        "late.mkv": muxed("matroska", "flac", [[(5, speech())]], picture_seconds=9),
        "talk.aiff": encoded("aiff"),
        "talk.raw": s16(speech()).tobytes(),
    }
    page = visit(daemon.http)
    page.get_by_label("Second pass").uncheck()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
        drop(page, tmp_path / name)
        expect(page.get_by_title(name)).to_have_attribute("aria-pressed", "true")
        expect(page.locator(PARAGRAPHS)).to_have_text([said("meeting")])
        expect(page.locator("#finals .stamp")).to_have_text("0:05" if "late" in name else "0:00")
    expect(page.locator("#notes")).to_contain_text("16-bit sound at 16 kHz")
    expect(page.locator("#playback")).to_contain_text("cannot play")


def test_phrases_apply_as_they_are_typed(visit, daemon, expect):
    page = visit(daemon.http)
    sent = []
    page.on("websocket", lambda socket: socket.on("framesent", lambda frame: sent.append(frame)))
    page.get_by_label("Second pass").uncheck()
    speak(page, TALK, until=0)
    page.click("#record")
    expect(page.locator("#headline")).to_have_text("Listening")
    page.get_by_label("Grammar").fill("#JSGF V1.0; grammar g; public <a> = (half")
    expect(page.locator(".notice.error")).to_be_visible()
    page.get_by_label("Phrases").fill("# names\nPLEASE Call | boost 2")
    # Playwright delivers its events only during a call.
    wait_for(lambda: page.title() and any(re.search("PLEASE.*update", str(f)) for f in sent))
    page.evaluate("speakOn()")
    expect(page.locator(PARAGRAPHS)).to_contain_text("PLEASE Call")
    expect(page.get_by_label("Phrases")).to_be_focused()
    assert json.loads(sent[0])["revise"] is False
    page.reload()
    expect(page.get_by_label("Phrases")).to_have_value("# names\nPLEASE Call | boost 2")
    expect(page.get_by_label("Second pass")).not_to_be_checked()


def test_the_second_pass_is_the_daemons_choice_until_the_user_makes_one(visit, expect):
    with Daemon("--no-revise") as daemon:
        page = visit(daemon.http)
        asked = "import('./settings.js').then(({ streamOptions }) => streamOptions().revise)"
        page.get_by_label("Written form").uncheck()  # This stores the settings.
        for choice in None, True:
            page.reload()
            expect(page.locator("#daemon")).to_have_text("Daemon ready")
            expect(page.get_by_label("Second pass")).to_be_checked(checked=bool(choice))
            assert page.evaluate(asked) is choice
            page.get_by_label("Second pass").check()


def test_phrases_and_grammars_steer_a_file_and_stay_text(visit, daemon, expect):
    page = visit(daemon.http)
    page.get_by_label("Written form").uncheck()
    page.get_by_label("Phrases").fill('["unfinished"')
    page.set_input_files("#file", DATA / "weather.flac")
    expect(page.get_by_role("alert")).to_contain_text("starts as a JSON list")
    page.get_by_label("Phrases").fill('[{"text": "<Weather>", "boost": 2}]')
    page.get_by_label("Phrases").blur()
    expect(page.locator(PARAGRAPHS)).to_contain_text(["the <Weather> is"])
    assert page.locator("weather").count() == 0
    page.get_by_label("Phrases").fill("")
    page.get_by_label("Grammar").fill("# moves\ngo back\nGo forward ten metres")
    page.set_input_files("#file", DATA / "forward.flac")
    expect(page.locator(PARAGRAPHS)).to_have_text(["Go forward ten metres"])
    page.get_by_label("Grammar").fill("grammar g;\npublic <a> = go (back | forward) ten meters;")
    page.get_by_role("button", name="Transcribe again").click()
    expect(page.locator(PARAGRAPHS)).to_have_text([CLIPS["forward"]])


def test_it_fits_a_phone_in_either_colour_scheme(visit, daemon, expect):
    page = visit(daemon.http, viewport={"width": 320, "height": 640})
    page.set_input_files("#file", DATA / "meeting.flac")
    expect(page.locator(PARAGRAPHS)).to_be_in_viewport(ratio=1)
    page.get_by_role("button", name="Word graph").click()
    expect(page.locator("#graph svg")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        ink = page.evaluate("getComputedStyle(document.body).color.match(/\\d+/)[0]")
        assert (int(ink) > 128) == (scheme == "dark")


@pytest.mark.parametrize(("host", "why"), [("127.0.0.1", "is blocked"), ("insecure.test", "HTTPS")])
def test_it_says_why_there_is_no_microphone(visit, daemon, expect, host, why):
    page = visit(f"http://{host}:{daemon.port}", permissions=[])
    page.click("#record")
    expect(page.get_by_role("alert")).to_contain_text(why)
    expect(page.locator("#headline")).to_have_text("Press to speak")


def test_a_microphone_that_cannot_be_resampled_is_used_at_its_own_rate(visit, daemon, expect):
    page = visit(daemon.http)
    page.evaluate("""() => {
      const create = AudioContext.prototype.createMediaStreamSource;
      AudioContext.prototype.createMediaStreamSource = function (media) {
        if (this.sampleRate === 16000) throw new DOMException("", "NotSupportedError");
        return create.call(this, media);
      };
    }""")
    speak(page, TALK)
    page.click("#record")
    expect(page.locator(PARAGRAPHS)).to_contain_text(LIVE_SENTENCES[0])


def test_a_daemon_killed_in_mid_sentence_is_explained_and_costs_nothing(visit, expect):
    with Daemon() as first:
        page = visit(first.http)
        speak(page, TALK, until=MID_SECOND)
        page.click("#record")
        page.wait_for_selector("#partial:has-text('please call')")
        first.kill()
        expect(notice(page, "Your speech is being recorded")).to_be_visible()
        page.evaluate("speakOn()")
        with Daemon(port=first.port, wait=False):
            expect(page.locator(PARAGRAPHS)).to_have_text(HEARD_LIVE)
            expect(page.locator(".notice")).to_have_count(0)
            page.click("#record")
            expect(page.locator("#headline")).to_have_text("Press to speak")
    page.click("#record")
    expect(page.get_by_role("alert")).to_contain_text("server is still running")
    expect(page.locator("#daemon")).to_have_text("Daemon offline")


@contextmanager
def tls_proxy(daemon, certificate, folder):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        (folder / "haproxy.cfg").write_text(f"""
            listen speech
                mode http
                timeout connect 60s
                timeout client 60s
                timeout server 60s
                bind fd@{listener.fileno()} ssl crt {certificate}
                http-request deny unless {{ path_beg /speech/ }}
                http-request replace-path /speech(/.*) \\1
                server only 127.0.0.1:{daemon.port}\n""")
        command = [program("haproxy"), "-db", "-n", "1000", "-f", folder / "haproxy.cfg"]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as proxy:
            try:
                yield f"https://127.0.0.1:{listener.getsockname()[1]}/speech/"
            finally:
                proxy.kill()


def test_it_works_with_a_token_behind_tls_and_a_prefix(visit, expect, certificate, tmp_path):
    with Daemon("--token", "a?~>b") as daemon, tls_proxy(daemon, certificate, tmp_path) as url:
        page = visit(url, ignore_https_errors=True)
        expect(page.locator("#daemon")).to_have_text("Token needed")
        expect(page.get_by_role("alert")).to_contain_text("needs a valid token")
        speak(page, TALK)
        page.click("#record")
        expect(notice(page, "Your speech is being recorded")).to_be_visible()
        page.get_by_label("Token").fill("a?~>b")
        expect(page.locator(PARAGRAPHS)).to_contain_text(LIVE_SENTENCES[0])
        expect(page.get_by_role("combobox", name="Model")).to_have_value("en-us")
        expect(page.locator(".notice")).to_have_count(0)


def test_a_media_recorders_pieces_are_decoded_as_they_arrive(visit, daemon):
    """It records the browser's own microphone, which goes on until both sentences are heard."""
    code = """async ([patterns, patience]) => {
      const { Stream } = await import("./streamdp.js");
      const plain = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
      const media = await navigator.mediaDevices.getUserMedia({ audio: plain });
      const recorder = new MediaRecorder(media);
      const stream = new Stream({ input: { encoding: "auto" } });
      recorder.ondataavailable = ({ data }) => stream.send(data);
      recorder.onstop = () => stream.end();
      recorder.start(100);
      setTimeout(() => recorder.stop(), patience);
      for await (const { type, text } of stream) {
        if (type !== "final" || recorder.state !== "recording") continue;
        patterns = patterns.filter((pattern) => !new RegExp(pattern).test(text));
        if (!patterns.length) recorder.stop();
      }
      return patterns;
    }"""
    patterns = [sentence.pattern for sentence in LIVE_SENTENCES]
    unheard = visit(daemon.http).evaluate(code, [patterns, 2 * PATIENCE_MS])
    assert not unheard


@pytest.mark.parametrize("half", ["dropped", "completed"])
def test_a_stream_resumes_after_a_flush_within_a_sample(visit, daemon, half):
    code = """async ([first, second]) => {
      const { Stream } = await import("./streamdp.js");
      window.WebSocket = class extends WebSocket {
        constructor(...given) {
          window.socket = super(...given);
        }
      };
      const [stream, texts] = [new Stream({ input: { rate: 16000 } }), []];
      stream.send(Uint8Array.from(first));
      stream.flush();
      for await (const { text, reason } of stream) {
        if (reason && text) texts.push(text);
        if (reason !== "flush") continue;
        socket.close();
        stream.send(Uint8Array.from(second));
        stream.end();
      }
      return texts;
    }"""
    first, second = (joined(name).tobytes() for name in ("weather", "meeting"))
    pieces = first + second[:1], second[1:] if half == "completed" else second
    texts = visit(daemon.http).evaluate(code, [list(piece) for piece in pieces])
    assert texts == [CLIPS["weather"], CLIPS["meeting"]]
