"""Nothing that was said, queued or transcribed is lost, whatever is stopped, closed or cut off."""

import json
from pathlib import Path

import pytest
import soundfile

from tests.clients.browser import speak
from tests.clients.page.stage import Stage, final
from tests.clients.page.user import (
    HEARD_LIVE,
    MID_SECOND,
    PARAGRAPHS,
    TALK,
    drop,
    notice,
    reload,
    said,
    saved,
    stored,
    tab,
    word,
)
from tests.daemon import Daemon, wait_for
from tests.speech import RATE, joined
from tests.support import CLIPS, DATA

OLD = final(0, "Old one."), final(4, "Old two.")
NEW = final(0, "New one."), final(4, "New two.")
FILES = [DATA / f"{name}.flac" for name in ("meeting", "weather", "forward")]


def await_progress(page, expect, text):
    expect(page.locator("#progress")).to_contain_text(text)


@pytest.mark.parametrize("mishap", ["stop", "reload", "outage", "damage", "silence"])
def test_a_transcript_stays_until_the_new_one_is_whole(stage, expect, mishap):
    stage.transcribe(*OLD)
    page = stage.page
    page.fill("#phrases", "first")
    page.click("#again")
    stage.accept()
    stage.say(*NEW[: mishap != "silence"], final(2, "", settled=3))
    await_progress(page, expect, "0:03")
    page.fill("#phrases", "second")
    if mishap == "stop":
        page.click("#stop")
    elif mishap == "reload":
        reload(page)
    elif mishap == "outage":
        stage.say(final(4, "Ne", reason="shutdown"))
        stage.fail()
        expect(notice(page, "connection to the daemon was lost")).to_be_visible()
    elif mishap == "silence":
        stage.finish(final(4, ""))
    else:
        stage.fail("bad_input", "the stream is damaged")
    expect(page.locator(PARAGRAPHS)).to_have_text(["Old one.", "Old two."])
    assert saved(page, "txt") == ("meeting.txt", "Old one.\n\nOld two.\n")
    if mishap in ("stop", "damage", "silence"):
        stage.await_done()
    else:
        start = stage.accept()
        assert (start["lead_in"], start["phrases"]) == (3, ["first"])
        stage.finish(NEW[1])
        expect(page.locator(PARAGRAPHS)).to_have_text(["New one.", "New two."])
        expect(page.locator(".notice")).to_have_count(1)
        notice(page, "has a new transcript").get_by_text("Undo").click()
    reload(page)
    expect(page.locator(PARAGRAPHS)).to_have_text(["Old one.", "Old two."])
    assert sum(key[1] == "final" for key in stored(page)) == 2


def test_an_unfinished_transcript_says_so_in_every_export_and_can_go_on(stage, expect):
    page = stage.page
    drop(page, FILES[0])
    stage.accept()
    stage.say(final(61, "Only this."))
    word(page, "Only").wait_for()
    page.click("#stop")
    reload(page)
    await_progress(page, expect, "Unfinished: stopped at 1:01")
    for format in "txt", "srt", "vtt":
        name, text = saved(page, format)
        assert name == f"meeting.unfinished.{format}" and "Only this." in text
        assert text.strip().endswith("\n[Unfinished: transcribed up to 1:01]")
    page.click("#go-on")
    assert stage.accept()["lead_in"] == 61.6
    stage.finish(final(62, "And more."))
    stage.await_done()
    assert saved(page, "txt") == ("meeting.txt", "Only this. And more.\n")


def test_waiting_files_outlast_an_outage_and_a_reload(stage, expect):
    page = stage.page
    drop(page, *FILES)
    stage.accept()
    stage.fail("overloaded")
    expect(notice(page, "Nothing is lost")).to_be_visible()
    reload(page)
    for file in FILES:
        stage.accept()
        stage.finish(final(0, file.stem))
        stage.await_done(file.name)
    for file in FILES:
        tab(page, file.name).get_by_title(file.name).click()
        expect(page.locator(PARAGRAPHS)).to_have_text([file.stem])


def test_a_file_that_the_daemon_always_fails_on_does_not_hold_up_the_next(stage, expect):
    page = stage.page
    drop(page, *FILES[:2])
    for _ in range(5):
        stage.accept()
        stage.fail("internal")
        page.evaluate("""async () => {
          const { checkDaemon } = await import("./daemon.js");
          while (streams.at(-1) === stream) await checkDaemon();
        }""")
    stage.accept()
    stage.finish(*NEW)
    stage.await_done("weather.flac")
    expect(page.locator("#notes")).to_have_text("The daemon ran into a fault.")
    expect(page.locator("#go-on")).to_be_visible()


def test_a_real_file_goes_on_from_where_it_was_cut_off(visit, daemon, expect, tmp_path):
    """It is cut off after the minute of context that the daemon would hear again."""
    samples = joined(0.5, "weather", 65, "meeting", 1, "weather", 4, "meeting")
    soundfile.write(path := tmp_path / "long.ogg", samples, RATE)
    page = visit(daemon.http)
    page.evaluate("""() => {
      window.WebSocket = class extends WebSocket {
        constructor(...given) {
          super(...given);
          let isDeaf = false;
          this.addEventListener("message", (event) => {
            if (isDeaf) event.stopImmediatePropagation();
            isDeaf ||= JSON.parse(event.data).text?.includes("please call");
          });
        }
      };
    }""")
    drop(page, path)
    expect(page.locator("#finals")).to_contain_text("call")
    sent = []
    page.on("websocket", lambda socket: socket.on("framesent", lambda frame: sent.append(frame)))
    reload(page)
    expect(tab(page, "long.ogg")).to_have_attribute("data-state", "done")
    assert json.loads(sent[0])["lead_in"] > 70
    expected = [said("weather"), said("meeting", "weather"), said("meeting")]
    expect(page.locator(PARAGRAPHS)).to_have_text(expected)
    expect(page.locator("#finals .stamp")).to_have_text(["0:00", "1:07", "1:17"])


def test_two_windows_share_one_transcript_and_one_job(stage, expect):
    stage.transcribe(*OLD)
    other = stage.other_window()
    word(other.page, "two.").click()
    other.page.keyboard.type("three\n")
    expect(stage.page.locator(PARAGRAPHS)).to_have_text(["Old one.", "Old three."])
    # Both ask at once, before either has heard of the other's run.
    again = "import('./library.js').then(({ library }) => library.all[1].startAgain())"
    for each in stage, other:
        each.page.evaluate("void (BroadcastChannel.prototype.postMessage = () => {})")
        each.page.evaluate(again)
        each.accept()
    for each in stage, other:
        each.say(NEW[0])
        stored(each.page)
    stage.finish(NEW[1])
    stored(stage.page)
    stage.page.close()
    other.finish(NEW[1])
    expect(other.page.locator(PARAGRAPHS)).to_have_text(["New one.", "New three."])
    reload(other.page)
    expect(other.page.locator(PARAGRAPHS)).to_have_text(["New one.", "New three."])


def test_a_job_moves_to_another_window_when_its_own_is_closed(stage, expect):
    drop(stage.page, FILES[0])
    stage.accept()
    stage.say(NEW[0])
    word(stage.page, "New").wait_for()
    other = stage.other_window()
    expect(other.page.locator(PARAGRAPHS)).to_have_text(["New one."])
    stage.page.close()
    assert other.accept()["lead_in"] == NEW[0]["settled"]
    other.finish(NEW[1])
    expect(other.page.locator(PARAGRAPHS)).to_have_text(["New one.", "New two."])


def test_speech_outlasts_a_long_outage_and_is_transcribed_when_the_daemon_is_back(visit, expect):
    with Daemon() as first:
        page = visit(first.http)
        page.clock.install()
        speak(page, joined(0.8, "weather", 1.0, "meeting", 3), until=MID_SECOND)
        page.click("#record")
        page.wait_for_selector("#partial:has-text('please call')")
        first.kill()
    expect(notice(page, "Your speech is being recorded")).to_be_visible()
    expect(page.locator("#daemon")).to_have_text("Daemon offline")
    page.clock.fast_forward("10:00")
    page.evaluate("speakOn(8.5)")
    expect(page.locator("#clock")).to_have_text("0:08")
    page.click("#record")
    await_progress(page, expect, "Waiting to go on")
    assert "[Unfinished" in saved(page, "txt")[1]
    drop(page, FILES[1])
    with Daemon(port=first.port):
        expect(page.locator(PARAGRAPHS)).to_have_text([said("weather")])
        page.get_by_title("Dictation").click()
        expect(page.locator(PARAGRAPHS)).to_have_text(HEARD_LIVE)
        expect(page.locator("#daemon")).to_have_text("Daemon ready")
        expect(page.locator(".notice")).to_have_count(0)


def test_a_dictation_goes_on_through_an_outage_and_a_clearing(stage, expect):
    page = stage.page
    speak(page, TALK, until=5.5)
    page.click("#record")
    stage.accept()
    expect(page.locator("#clock")).to_have_text("0:05")
    stage.say(final(4, "First words."))
    stage.fail()
    start = stage.accept()
    assert (start["offset"], start["lead_in"]) == pytest.approx((0.6, 4))
    expect(page.locator(".notice")).to_have_count(0)
    page.click("#clear")
    assert stage.accept()["offset"] == 0
    stage.say(final(0, "Later words."))
    expect(page.locator(PARAGRAPHS)).to_have_text(["Later words."])
    notice(page, "was cleared").get_by_text("Undo").click()
    expect(page.locator(".tab > :first-child")).to_have_text(["Dictation", "Earlier dictation.wav"])
    expect(page.locator(PARAGRAPHS)).to_have_text(["First words."])


def test_a_reload_in_mid_sentence_keeps_every_sample(visit, daemon, expect):
    page = visit(daemon.http)
    speak(page, TALK, until=MID_SECOND)
    page.click("#record")
    page.wait_for_selector("#partial:has-text('please call')")
    seconds = "import('./library.js').then(({ library }) => library.dictation.recording.seconds)"
    wait_for(lambda: page.evaluate(seconds) >= MID_SECOND)
    heard = page.evaluate(seconds)
    page.reload()
    expect(tab(page, "Dictation")).to_have_attribute("data-state", "done")
    expect(page.locator("#finals")).to_contain_text("lease call")
    samples = page.evaluate("""async () => {
      const { library } = await import("./library.js");
      return [...new Int16Array(await library.dictation.sound.arrayBuffer(), 44)];
    }""")
    assert samples == TALK[: round(heard * RATE)].tolist()
    page.wait_for_function("(heard) => Math.abs(player.duration - heard) < 0.01", arg=heard)


def test_clearing_and_closing_erase_everything_and_each_has_its_own_undo(stage, expect):
    page = stage.page
    speak(page, TALK, until=1.2)
    page.click("#record")
    stage.accept()
    expect(page.locator("#clock")).to_have_text("0:01")
    page.click("#record")
    expect(page.locator("#headline")).to_have_text("Finishing")
    stage.finish(final(0, "My words."))
    stage.transcribe(*OLD)
    word(page, "one.").click()
    page.keyboard.type("won\n")
    page.get_by_title("Dictation").click()
    page.click("#clear")
    page.get_by_title("meeting.flac").click()
    page.get_by_label("Close meeting.flac").click()
    expect(page.locator(".notice")).to_have_count(2)
    assert stored(page) == [["dictation", "head"]]
    notice(page, "was cleared").get_by_text("Undo").click()
    expect(page.locator(PARAGRAPHS)).to_have_text(["My words."])
    notice(page, "was closed").get_by_text("Undo").click()
    expect(page.locator(PARAGRAPHS)).to_have_text(["Old won.", "Old two."])
    reload(page)
    expect(page.locator(PARAGRAPHS)).to_have_text(["Old won.", "Old two."])
    expect(page.locator("#player")).to_be_visible()
    page.get_by_title("Dictation").click()
    expect(page.locator(PARAGRAPHS)).to_have_text(["My words."])
    expect(page.locator("#player")).to_be_visible()


def test_a_full_storage_is_reported_and_leaves_no_gap(stage, expect):
    page = stage.page
    drop(page, FILES[0])
    stage.accept()
    stage.say(final(0, "One."))
    word(page, "One.").wait_for()
    page.evaluate("""() => {
      const { put } = IDBObjectStore.prototype;
      IDBObjectStore.prototype.put = function (value, key) {
        put.call(this, value, key);
        if (key[1] === "head" && value.run.count === 2) this.transaction.abort();
      };
    }""")
    stage.finish(final(1, "Two."), final(2, "Three."))
    expect(page.locator(PARAGRAPHS)).to_have_text(["One. Two. Three."])
    expect(notice(page, "storage is full")).to_be_visible()
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.click("#copy")  # A browser asks only after the user has touched the page.
    reload(page)
    assert stage.accept()["lead_in"] == 0.35 and asked == ["beforeunload"]


def test_a_file_too_large_to_keep_goes_on_when_it_is_opened_again(visit, daemon, expect):
    huge = "Object.defineProperty(File.prototype, 'size', { get: () => 2 ** 28 + 1 });"
    unread = "File.prototype.slice = () => new Blob(['.']);"
    stage = Stage(page := visit(daemon.http, script=Stage.SCRIPT + huge + unread))
    drop(page, FILES[0])
    stage.accept()
    stage.say(NEW[0])
    word(page, "New").wait_for()
    reload(page)
    await_progress(page, expect, "Open this file again to go on")
    drop(page, FILES[0])
    assert stage.accept()["lead_in"] == NEW[0]["settled"]


RELEASED = json.loads((Path(__file__).parent / "released" / "storage-1.json").read_text())
"""What the page of the first release stored. Never regenerate it."""
PLANT = """async ({ name, version, stores, localStorage: items, sounds }) => {
  const opening = indexedDB.open(name, version);
  opening.onupgradeneeded = () => {
    for (const [storeName, records] of Object.entries(stores)) {
      const store = opening.result.createObjectStore(storeName);
      const file = (about) => new File([Uint8Array.from(sounds[about.name] ?? [0])], about.name);
      const made = storeName === "files" ? file : (value) => value;
      for (const [key, value] of records) store.put(made(value), key);
    }
  };
  await new Promise((resolve) => (opening.onsuccess = resolve));
  window.held = opening.result;
  Object.assign(localStorage, items);
}"""


def test_what_the_first_release_stored_opens_whole(visit, daemon, expect):
    old = visit(f"{daemon.http}/healthz", script=Stage.SCRIPT)
    sounds = {"forward.flac": list(FILES[2].read_bytes())}
    old.evaluate(PLANT, RELEASED | {"sounds": sounds})
    stage = Stage(page := old.context.new_page())
    page.goto(daemon.http)
    expect(notice(page, "older version")).to_be_visible()
    old.close()
    texts = {
        "Dictation": "The weather is very nice today. Please call me in the",
        "weather.flac": "The weather is very nice today.",
        "long.flac": f"The weather is very nice today {CLIPS['meeting']}.",
        "forward.flac": "Go forward 10 meters.",
    }
    for _ in "upgraded", "reloaded":
        for name, text in texts.items():
            page.get_by_title(name).click()
            expect(page.locator(PARAGRAPHS)).to_have_text([text])
            state = "stopped" if name == "long.flac" else "done"
            expect(tab(page, name)).to_have_attribute("data-state", state)
            expect(page.locator("#graph svg")).to_have_count(int(name != "Dictation"))
        expect(page.locator(".notice")).to_have_count(0)
        expect(page.locator("#phrases")).to_have_value("Siobhán | sounds_like shiv on")
        page.wait_for_function("() => player.duration > 1.8")
        reload(page)
    page.get_by_title("long.flac").click()
    page.click("#go-on")
    assert stage.accept()["lead_in"] == 6.72
    # New speech follows the old, which has no sound.
    speak(page, TALK, until=1)
    page.click("#record")
    start = stage.accept()
    assert start["offset"] + start["lead_in"] == pytest.approx(5.44)
    expect(page.locator("#clock")).to_have_text("0:06")
