"""The page, served by a real daemon, in Chromium, with a clip as the microphone."""

import re
import socket
import subprocess
from contextlib import contextmanager

import av
import pytest

from tests.clients.browser import chromium
from tests.daemon import Daemon
from tests.support import CLIPS, DATA, package, program

SENTENCES = [CLIPS["weather"], CLIPS["meeting"]]
LIVE_SENTENCES = [re.compile("^the .* today$"), re.compile("^please call .* meeting$")]
"""On a busy machine the microphone stutters, which may change a word."""
FINALS = "#finals p"


@pytest.fixture(scope="module")
def browser(two_sentences):
    flags = "--host-resolver-rules=MAP insecure.test 127.0.0.1", "--deny-permission-prompts"
    with chromium(*flags, microphone=two_sentences) as browser:
        yield browser


@pytest.fixture(scope="module")
def expect():
    expect = package("playwright.sync_api").expect
    expect.set_options(timeout=60_000)
    return expect


@pytest.fixture
def visit(browser):
    """Open a page. It must raise no error, break no policy and load nothing from elsewhere."""
    contexts, faults = [], []

    def visit(url, permissions=("microphone",), **settings):
        contexts.append(browser.new_context(permissions=permissions, **settings))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line))
        page.on("request", lambda sent: url in sent.url or faults.append(sent))
        page.goto(url)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not faults


def test_speech_by_keyboard_gives_words_a_graph_and_a_plot(visit, daemon, expect):
    page = visit(daemon.http)
    expect(page.locator("#record")).to_be_focused()
    page.keyboard.press("Space")
    page.wait_for_selector("#meter:not([aria-valuenow='0'])")
    page.wait_for_selector("#partial .tentative")
    expect(page.locator(FINALS)).to_have_text(LIVE_SENTENCES)
    page.keyboard.press("Space")
    expect(page.locator("#headline")).to_have_text("Press to speak")
    expect(page.locator("#beam-note")).to_contain_text("peak")
    for index in (1, 0):
        page.locator("#finals button").nth(index).press("Enter")
        sentence = page.locator(FINALS).nth(index).text_content()
        expect(page.locator("#alternatives li").first).to_have_text(f"best{sentence}")
        best = page.locator("#graph .best text").all()
        best.sort(key=lambda word: float(word.get_attribute("x")))
        assert [word.text_content() for word in best] == sentence.split()


def test_a_dropped_file_can_be_copied_and_saved(visit, daemon, expect, recognizer, two_sentences):
    page = visit(daemon.http, permissions=["clipboard-read", "clipboard-write"])
    page.get_by_label("Accurate").check()
    transfer = page.evaluate_handle(
        """(bytes) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([new Uint8Array(bytes)], "talk.wav"));
          return transfer;
        }""",
        list(two_sentences.read_bytes()),
    )
    page.dispatch_event("body", "drop", {"dataTransfer": transfer})
    expect(page.locator(FINALS)).to_have_text(SENTENCES)
    page.get_by_role("button", name="Copy").click()
    expect(page.locator("#copy")).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()").splitlines() == SENTENCES
    for format in ("txt", "srt", "vtt"):
        with page.expect_download() as saving:
            page.click(f"#save-{format}")
        assert saving.value.suggested_filename == f"talk.{format}"
        if format == "txt":
            assert saving.value.path().read_text().splitlines() == SENTENCES
            continue
        with av.open(str(saving.value.path())) as file:  # FFmpeg is the judge of the formats.
            cues = [packet for packet in file.demux() if packet.size]
            assert [" ".join(bytes(cue).decode().split()) for cue in cues] == SENTENCES
            starts = [float(cue.pts * cue.time_base) for cue in cues]
        finals = [final for final in recognizer.transcribe(two_sentences).finals if final.words]
        assert starts == pytest.approx([final.words[0].start for final in finals], abs=1e-3)


def test_an_m4a_file_is_read_and_a_bad_file_costs_no_words(visit, daemon, expect, voice_memo):
    page = visit(daemon.http)
    page.set_input_files("#file", voice_memo)
    expect(page.locator(FINALS)).to_have_text([CLIPS["weather"]])
    expect(page.locator("#choose")).to_be_enabled()
    page.set_input_files("#file", DATA / "text")
    expect(page.locator("#notice.error")).to_contain_text("WAV")
    expect(page.locator(FINALS)).to_have_text([CLIPS["weather"]])


def test_phrases_and_grammars_apply_and_stay_text(visit, daemon, expect):
    page = visit(daemon.http)
    page.get_by_label("Phrases").fill(" <Weather> \n\n")
    page.set_input_files("#file", DATA / "weather.flac")
    expect(page.locator(FINALS)).to_contain_text(["the <Weather> is"])
    expect(page.locator("#choose")).to_be_enabled()
    assert page.locator("weather").count() == 0
    page.get_by_label("Phrases").fill("")
    for grammar, text in [
        ("go back\nGo forward ten metres", "Go forward ten metres"),
        ("#JSGF V1.0; grammar g;\npublic <a> = go (back | forward) ten meters;", CLIPS["forward"]),
    ]:
        page.get_by_label("Grammar").fill(grammar)
        page.set_input_files("#file", DATA / "forward.flac")
        expect(page.locator(FINALS)).to_have_text([text])
        expect(page.locator("#choose")).to_be_enabled()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_it_fits_a_phone(visit, daemon, expect, scheme):
    page = visit(daemon.http, viewport={"width": 320, "height": 640}, color_scheme=scheme)
    page.set_input_files("#file", DATA / "meeting.flac")
    expect(page.locator("#graph svg")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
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
    page.click("#record")
    expect(page.locator(FINALS).first).to_have_text(LIVE_SENTENCES[0])


def test_a_daemon_killed_in_mid_sentence_is_explained_and_costs_nothing(visit, expect):
    with Daemon() as first:
        page = visit(first.http)
        page.click("#record")
        page.wait_for_selector("#partial:has-text('please call')")
        first.kill()
        expect(page.get_by_role("alert")).to_contain_text("connection was lost")
        with Daemon(port=first.port, wait=False):
            expect(page.locator(FINALS)).to_have_text(LIVE_SENTENCES)
            expect(page.get_by_role("alert")).to_contain_text("Connected again")
            assert page.locator("#finals button").last.text_content() >= "0:03"
            page.click("#record")
            expect(page.locator("#headline")).to_have_text("Press to speak")
    page.click("#record")
    expect(page.get_by_role("alert")).to_contain_text("server is still running")
    page.set_input_files("#file", DATA / "weather.flac")
    expect(page.get_by_role("alert")).to_contain_text("Cannot reach the daemon")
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
        page.click("#record")
        expect(page.get_by_role("alert")).to_contain_text("needs a valid token")
        page.get_by_label("Token").fill("a?~>b")
        page.click("#record")
        expect(page.locator(FINALS).first).to_have_text(LIVE_SENTENCES[0])
        expect(page.get_by_label("Model")).to_have_value("en-us")


def test_a_media_recorders_pieces_are_decoded_as_they_arrive(visit, daemon):
    heard = visit(daemon.http).evaluate("""async () => {
      const { Stream } = await import("./streamdp.js");
      const plain = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
      const media = await navigator.mediaDevices.getUserMedia({ audio: plain });
      const recorder = new MediaRecorder(media);
      const stream = new Stream({ input: { encoding: "auto" } });
      recorder.ondataavailable = ({ data }) => stream.send(data);
      recorder.onstop = () => stream.end();
      recorder.start(100);
      setTimeout(() => recorder.stop(), 60000);
      const heard = [];
      for await (const { type, text } of stream) {
        if (type === "final" && text && heard.push([text, recorder.state]) === 2) recorder.stop();
      }
      return heard;
    }""")
    for (text, state), sentence in zip(heard, LIVE_SENTENCES, strict=True):
        assert sentence.match(text) and state == "recording"
