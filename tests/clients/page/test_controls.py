"""The page's keys, messages and settings, and its layout on small screens."""

import shutil

import pytest

from tests.audio.recordings import muxed
from tests.clients.browser import speak
from tests.clients.page.stage import final
from tests.clients.page.user import PARAGRAPHS, TALK, drop, notice, reload, said, saved, tab, word
from tests.support import DATA

LONG = [final(4 * n, f"Sentence number {n} goes on for a while.") for n in range(60)]


def test_space_plays_and_pauses_wherever_the_focus_is(stage, expect):
    stage.transcribe(*LONG[:2])
    page = stage.page
    page.evaluate("player.playbackRate = 0")
    for place in "#record", "#again", "#finals", ".stamp", "[aria-pressed=true]", "#fold":
        page.focus(place)
        for paused in False, True:
            page.keyboard.press("Space")
            assert page.evaluate("player.paused") is paused, place
    assert page.evaluate("[streams.length, document.body.dataset.state]") == [1, "idle"]
    page.focus("#phrases")
    page.keyboard.type("a b")
    expect(page.locator("#phrases")).to_have_value("a b")
    assert page.evaluate("player.paused")


def test_space_plays_a_dictation_once_it_has_a_recording(stage, expect):
    page = stage.page
    speak(page, TALK, until=1.2)
    expect(page.locator("#record")).to_be_focused()
    page.keyboard.press("Space")
    stage.accept()
    expect(page.locator("#clock")).to_have_text("0:01")
    page.keyboard.press("Space")
    expect(page.locator("#headline")).to_have_text("Finishing")
    stage.finish(final(0, "Hello."))
    expect(page.locator("#player")).to_be_visible()
    page.evaluate("player.playbackRate = 0")
    page.keyboard.press("Space")
    assert page.evaluate("[player.paused, document.body.dataset.state]") == [False, "idle"]


def test_the_settings_are_a_few_keys_away(stage, expect):
    stage.transcribe(*LONG)
    page = stage.page
    page.focus("#record")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#phrases")).to_be_focused()
    page.focus("#finals")
    for _ in range(6):
        page.keyboard.press("Tab")
    expect(page.locator("#phrases")).to_be_focused()


@pytest.mark.parametrize("size", [(1366, 650), (320, 640), (740, 340)])
def test_the_shown_tab_and_the_words_stay_usable_among_many_files(stage, expect, size, tmp_path):
    page, (width, height) = stage.page, size
    files = [tmp_path / f"interview number {n} of the season.flac" for n in range(25)]
    for file in files:
        shutil.copy(DATA / "forward.flac", file)
    drop(page, *files[:12])
    stage.accept()
    drop(page, *files[12:])
    for _ in range(12):
        stage.finish(*LONG[:1])
        stage.accept()
    stage.say(*LONG)
    word(page, "59").wait_for()
    page.set_viewport_size({"width": width, "height": height})
    expect(tab(page, files[12].name)).to_be_in_viewport(ratio=0.99)
    word(page, "30").click()
    for part in "#card", "#finals .chosen", "#again", "#stop":
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    top, bottom = page.evaluate(
        "[document.querySelector('#toolbar').getBoundingClientRect().bottom,"
        " Math.min(innerHeight, detail.getBoundingClientRect().top)]"
    )
    card, chosen = (page.locator(part).bounding_box() for part in ("#card", "#finals .chosen"))
    assert top <= chosen["y"] < card["y"] <= bottom - card["height"]
    assert bottom - top > 0.45 * height
    assert page.evaluate("document.documentElement.scrollWidth") == width
    if width < 900:
        page.click("#open-settings")
        expect(page.locator("#phrases")).to_be_in_viewport()
        page.click("#close-settings")
        expect(page.locator("#finals .chosen")).to_be_in_viewport()
    page.get_by_title(files[12].name).press("ArrowRight")
    expect(page.get_by_title(files[13].name)).to_be_focused()
    expect(tab(page, files[13].name)).to_be_in_viewport(ratio=0.99)


def test_files_that_hold_no_speech_are_explained_in_plain_words(visit, daemon, expect, tmp_path):
    files = {
        "notes.txt": (b"Dear all, the meeting is at ten." * 9, "is not an audio or video file"),
        "empty.mp3": (b"", "This file is empty"),
        "mute.mkv": (muxed("matroska", "flac", [], picture_seconds=1), "This file has no sound"),
    }
    page = visit(daemon.http)
    for name, (data, why) in files.items():
        (tmp_path / name).write_bytes(data)
        drop(page, tmp_path / name)
        expect(page.locator(".notice")).to_have_count(1)
        expect(notice(page, name)).to_contain_text(why)
        expect(page.locator(".tab")).to_have_count(1)
    (cut := tmp_path / "cut.flac").write_bytes((DATA / "meeting.flac").read_bytes()[:30000])
    drop(page, cut)
    expect(tab(page, "cut.flac")).to_have_attribute("data-state", "done")
    expect(page.locator(".notice")).to_have_count(0)
    reload(page)
    expect(page.locator("#notes")).to_contain_text("cut short")


def test_a_bad_grammar_is_named_as_it_is_typed_and_holds_a_file_until_mended(visit, daemon, expect):
    page = visit(daemon.http)
    faults = {
        "stop\ngo (back": "The grammar, line 2: a bracket is never closed.",
        "public a = yes | no;": "The grammar, line 1",
        "grammar g;\npublic <a> = go <b>;": "the rule <b> is not defined",
    }
    for grammar, why in faults.items():
        page.fill("#grammar", grammar)
        expect(page.locator(".notice.error")).to_contain_text(why)
    page.locator("#grammar").blur()
    drop(page, DATA / "weather.flac")
    expect(notice(page, "changed the settings")).to_be_visible()
    page.fill("#grammar", "yes\nno")
    page.locator("#grammar").blur()
    expect(page.locator(".notice")).to_contain_text(["Almost nothing that was said fits"])
    expect(page.locator(".notice")).to_have_count(1)
    page.fill("#grammar", "")
    expect(page.locator(".notice")).to_have_count(0)
    page.click("#again")
    expect(page.locator(PARAGRAPHS)).to_have_text([said("weather")])


def test_the_badge_follows_the_daemon_while_nothing_is_being_transcribed(visit, daemon, expect):
    page = visit(daemon.http)
    expect(page.locator("#daemon")).to_have_text("Daemon ready")
    page.route("**/v1/models", lambda route: route.fulfill(status=503, body="No server is there"))
    expect(page.locator("#daemon")).to_have_text("Daemon offline")
    page.unroute("**/v1/models")
    expect(page.locator("#daemon")).to_have_text("Daemon ready")


def test_a_language_is_offered_only_by_a_model_with_several(stage, expect):
    page, menu = stage.page, stage.page.get_by_label("Language")
    models = [
        {"name": "small", "inputs": ["audio"], "languages": ["en"]},
        {"name": "large", "inputs": ["audio"], "languages": ["en", "de", "fr"]},
    ]
    page.route("**/v1/models", lambda route: route.fulfill(json={"models": models}))
    page.reload()
    expect(page.locator("#model")).to_have_value("small")
    expect(menu).to_be_hidden()
    page.select_option("#model", "large")
    expect(menu.locator("option")).to_have_text(["Detect it", "English", "French", "German"])
    drop(page, DATA / "meeting.flac")
    assert "language" not in stage.accept()
    stage.finish(final(0, "Guten Tag.", language="de"))
    expect(page.locator(PARAGRAPHS)).to_have_attribute("lang", "de")
    menu.select_option("de")
    reload(page)
    expect(menu).to_have_value("de")
    for model, language in ("large", "de"), ("small", None), ("large", "de"):
        page.select_option("#model", model)
        page.click("#again")
        assert stage.accept().get("language") == language
        page.click("#stop")


def test_speakers_are_asked_of_a_model_that_can_and_mended_at_the_end(stage, expect):
    page, switch = stage.page, stage.page.get_by_label("Tell speakers apart")
    models = [{"name": name, "inputs": ["audio"], "speakers": name == "b"} for name in "ab"]
    page.route("**/v1/models", lambda route: route.fulfill(json={"models": models}))
    page.reload()
    expect(switch).to_be_disabled()
    page.select_option("#model", "b")
    switch.check()
    drop(page, DATA / "meeting.flac")
    start = stage.accept()
    assert start["speakers"] is True and start["relabel"] is True
    turns = [{"start": 0, "end": 1, "speaker": 0}, {"start": 1, "end": 3, "speaker": 1}]
    stage.finish(
        final(0, "Hi.", speaker=0), final(1, "Hello.", speaker=0), final(3, "", turns=turns)
    )
    stage.await_done()
    assert saved(page, "txt")[1] == "Speaker 1: Hi.\n\nSpeaker 2: Hello.\n"
    page.select_option("#model", "a")
    page.click("#again")
    assert "speakers" not in stage.accept()


def test_the_switches_for_dictation_and_fillers_shape_the_text(stage, expect):
    page = stage.page
    page.get_by_label("Spoken punctuation").check()
    page.get_by_label("Fillers").uncheck()
    reload(page)
    drop(page, DATA / "meeting.flac")
    start = stage.accept()
    assert (start["dictation"], start["fillers"]) == (True, False)
    finals = final(0, "um Dear uh Ana", doubts=["uh"]), final(5, "comma thanks.\n\n Bye,\n Bo")
    for dropped in finals[0]["words"][::2]:
        dropped["written"] = ""
    finals[1]["words"][0]["written"] = ",\n"
    stage.finish(*finals)
    stage.await_done()
    assert page.locator(PARAGRAPHS).all_inner_texts() == ["Dear Ana,\nthanks.", "Bye,\nBo"]
    expect(page.locator("#doubts")).to_have_text("0")
    word(page, "thanks.").click()
    page.keyboard.type("Cheers\n")
    assert saved(page, "txt")[1] == "Dear Ana,\nCheers.\n\nBye,\nBo\n"
    assert all(" --> " in cue for cue in saved(page, "srt")[1].strip().split("\n\n"))
