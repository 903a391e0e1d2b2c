"""Correcting a transcript, and naming its speakers."""

import pytest

from tests.clients.page.stage import final
from tests.clients.page.user import PARAGRAPHS, notice, reload, saved, word

RIVALS = {"there": ["their", "they're"], "meat": ["meet", "mead"]}
FIRST = final(0, "There to meat, Shivon.", doubts=["there", "shivon"], rivals=RIVALS)
SECOND = final(4, "Ask Shivon about the part.", doubts=["about"])
BOTH = ["There to meat, Shivon.", "Ask Shivon about the part."]


@pytest.fixture
def page(stage):
    stage.transcribe(FIRST, SECOND)
    return stage.page


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_a_rival_keeps_the_capital_and_the_comma(page, expect):
    word(page, "meat,").click()
    expect(page.locator(".rival")).to_have_text(["meet,", "mead,"])
    page.locator(".rival").first.click()
    expect(page.locator(".rival")).to_have_text(["meat,", "mead,"])
    expect(page.locator("#graph .chosen text")).to_have_text("meet")
    press(page, "Home", "Enter", "ArrowDown", "ArrowDown", "Enter")
    expect(page.locator(PARAGRAPHS).first).to_have_text("They're to meet, Shivon.")
    page.locator("#graph .word", has_text="mead").click()
    expect(page.locator(PARAGRAPHS).first).to_have_text("They're to mead, Shivon.")
    page.locator("#graph .word", has_text="there").click()
    page.get_by_label("Written form").uncheck()
    expect(page.locator(PARAGRAPHS).first).to_have_text("there to mead shivon")


def test_one_key_goes_through_the_doubtful_words_and_plays_each(page, expect):
    page.evaluate("""() => {
      player.playbackRate = 0;
      player.play = async () => (window.playedFrom = player.currentTime);
    }""")
    expect(page.locator("#doubts")).to_have_text("3")
    for key, text, start in [("F8", "There", 0), ("F8", "Shivon.", 0.75), ("Shift+F8", "There", 0)]:
        page.evaluate("playedFrom = null")
        press(page, key)
        expect(page.locator("#finals .chosen")).to_have_text(text)
        assert page.evaluate("playedFrom") == pytest.approx(max(0, start - 0.7), abs=0.01)
    press(page, "Enter", "Enter", "F8")
    page.keyboard.type("Siobhan")
    press(page, "F8")
    expect(page.locator("#finals .chosen")).to_have_text("about")
    expect(page.locator(PARAGRAPHS).first).to_have_text("There to meat, Siobhan.")
    expect(page.locator("#doubts")).to_have_text("1")


def test_corrections_keep_their_times_in_every_export_through_a_reload_and_a_new_run(stage, expect):
    stage.transcribe(FIRST, SECOND)
    page = stage.page
    before = {format: saved(page, format)[1] for format in ("txt", "srt", "vtt")}
    word(page, "meat,").click()
    page.keyboard.type("meet")
    press(page, "Enter", "ArrowRight", "ArrowRight")
    page.keyboard.type("Beg")
    page.reload()  # In mid-word, and without waiting for the storage.

    def check():
        expect(page.locator("#finals .corrected")).to_have_text(["meet,", "Beg"])
        for format, text in before.items():
            assert saved(page, format)[1] == text.replace("meat", "meet").replace("Ask", "Beg")

    check()
    stage.again(final(0, "There to mead, Shivon."), final(4, "Task Shivon about the part."))
    check()
    stage.again(final(0.1, "They're to me at Shivon's."), final(4.3, "Shivon about a part."))
    expect(page.locator("#finals .corrected")).to_have_text(["meet,", "Beg"])
    expect(page.locator(PARAGRAPHS).last).to_have_text("Beg Shivon about a part.")


def test_edits_are_undone_and_redone_in_order_even_after_a_reload(page, expect):
    word(page, "to").click()
    press(page, "Delete", "Shift+ArrowRight")
    page.keyboard.type("she is <b>")
    press(page, "Enter", "ArrowDown", "End", "Enter", "Control+a")
    page.keyboard.type("lost")
    press(page, "Escape")
    edited = ["There she is <b>.", BOTH[1]]
    expect(page.locator(PARAGRAPHS)).to_have_text(edited)
    reload(page)
    expect(page.locator(PARAGRAPHS)).to_have_text(edited)
    press(page, "Control+z")
    expect(page.locator(PARAGRAPHS).first).to_have_text("There meat, Shivon.")
    page.click("#undo")
    expect(page.locator(PARAGRAPHS)).to_have_text(BOTH)
    expect(page.locator("#undo")).to_be_disabled()
    press(page, "Control+Shift+z")
    expect(page.locator(PARAGRAPHS).first).to_have_text("There meat, Shivon.")
    word(page, "There").click()
    press(page, "Backspace")
    expect(page.locator("#redo")).to_be_disabled()


def test_find_and_replace_is_one_step_and_a_name_goes_to_phrases(page, expect):
    press(page, "Control+f")
    page.keyboard.type("art")
    expect(page.locator("#count")).to_have_text("None")
    page.get_by_label("Whole words").uncheck()
    expect(page.locator(".found")).to_have_text(["part."])
    page.fill("#query", "shivon")
    page.press("#query", "Enter")
    expect(page.locator("#count")).to_have_text("2 of 2")
    page.fill("#replacement", "Siobhán")
    page.click("#replace-all")
    expect(page.locator(PARAGRAPHS)).to_have_text([t.replace("Shivon", "Siobhán") for t in BOTH])
    notice(page, "2 places").get_by_text("Add to Phrases").click()
    page.click("#undo")
    expect(page.locator(PARAGRAPHS)).to_have_text(BOTH)
    page.fill("#query", "ask shivon")
    page.fill("#replacement", "tell her")
    page.press("#replacement", "Enter")
    expect(page.locator(PARAGRAPHS).last).to_have_text("Tell her about the part.")
    page.press("#replacement", "Escape")
    word(page, "part.").click()
    page.keyboard.type("Le Parc\n")
    page.click("#to-phrases")
    expect(page.locator("#to-phrases")).to_be_hidden()
    reload(page)
    expect(page.locator("#phrases")).to_have_value("Siobhán\nLe Parc")


def test_a_word_has_one_confidence_and_the_panels_explain_themselves(page, expect):
    word(page, "There").click()
    expect(word(page, "There")).to_have_attribute("title", "40% sure")
    expect(page.locator("#rating")).to_have_text("40% sure")
    titles = page.locator("#graph title", has_text="%")
    expect(titles).to_have_count(4)
    expected = {"there: 40% sure", "to: 97% sure", "meat: 97% sure", "shivon: 40% sure"}
    assert set(titles.all_text_contents()) == expected
    expect(page.locator("#graph-note")).to_be_visible()
    page.get_by_role("button", name="Beam").click()
    expect(page.get_by_text("The beam is drawn only while")).to_be_visible()


def test_the_daemons_speakers_are_shown_renamed_reassigned_and_exported(stage, expect):
    finals = final(0, "Hello there. Hi.", speaker=[0, 0, 1]), final(4, "Bye now.", speaker=0)
    stage.transcribe(*finals)
    page, names = stage.page, stage.page.locator(".speaker")
    expect(names).to_have_text(["Speaker 1", "Speaker 2", "Speaker 1"])
    names.first.click()
    page.keyboard.type("Ana <b>\n")
    expect(names).to_have_text(["Ana <b>", "Speaker 2", "Ana <b>"])
    names.last.click()
    page.get_by_role("radio", name="Speaker 2").check()
    page.get_by_role("button", name="Done").click()
    reload(page)
    stage.again(*finals)
    expect(names).to_have_text(["Ana <b>", "Speaker 2", "Speaker 2"])
    text = "Ana <b>: Hello there.\n\nSpeaker 2: Hi.\n\nSpeaker 2: Bye now.\n"
    assert saved(page, "txt")[1] == text
    cues = {name: saved(page, name)[1].strip().split("\n\n") for name in ("srt", "vtt")}
    last_lines = {name: [cue.splitlines()[-1] for cue in each] for name, each in cues.items()}
    assert last_lines["srt"] == ["Ana <\u2060b>: Hello there.", "Speaker 2: Hi.", "Bye now."]
    voices = ["<v Ana &lt;b&gt;>Hello there.", "<v Speaker 2>Hi.", "<v Speaker 2>Bye now."]
    assert last_lines["vtt"] == ["WEBVTT", *voices]
    page.click("#undo")
    expect(names.last).to_have_text("Ana <b>")


def test_turns_are_assigned_by_hand_where_the_words_have_no_speaker(page, expect):
    page.locator(".nobody").first.click()
    page.keyboard.type("Ana\n")
    word(page, "meat,").click()
    page.click("#who")
    page.keyboard.press("Enter")
    page.locator(".nobody").click()
    page.keyboard.type("Ana\n")
    expect(page.locator(".speaker")).to_have_text(["Ana", "Speaker 2", "Ana"])
    expect(page.locator(PARAGRAPHS)).to_have_text(["There to", "meat, Shivon.", BOTH[1]])
    page.locator(".speaker").last.click()
    page.keyboard.type("Anna\n")
    expect(page.locator(".speaker")).to_have_text(["Anna", "Speaker 2", "Anna"])
