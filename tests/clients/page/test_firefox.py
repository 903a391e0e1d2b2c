"""The page's main job, in a second browser."""

from tests.clients.browser import speak
from tests.clients.page.firefox import firefox
from tests.clients.page.user import HEARD_LIVE, TALK, said
from tests.daemon import wait_for
from tests.support import DATA


def test_a_file_is_corrected_kept_and_saved_and_speech_is_heard(daemon, tmp_path):
    with firefox(tmp_path) as window:
        window.goto(daemon.http)
        window.open_file(DATA / "weather.flac")
        wait_for(lambda: "weather" in window.text(".tab[data-state=done]:last-child"))
        assert said("weather").match(window.text("#finals p"))
        window.click("#finals span:nth-child(2)")
        window.type("café")
        window.press("Enter")
        window.goto(daemon.http)
        wait_for(lambda: window.text("#finals .corrected") == "café")
        window.evaluate("player.loop = true, record.focus()")
        for paused in False, True:
            window.press("Space")
            assert window.evaluate("player.paused") is paused
        assert window.text("#headline") == "Press to speak"
        window.click("#save")
        window.click("#save-srt")
        subtitles = tmp_path / "weather.srt"
        wait_for(lambda: subtitles.exists() and "café is very" in subtitles.read_text())
        window.press("Control", "z")
        wait_for(lambda: said("weather").match(window.text("#finals p")))

        speak(window, TALK)
        window.click("#record")
        wait_for(lambda: HEARD_LIVE.match(window.text("#finals p")))
        window.click("#record")
        wait_for(lambda: window.evaluate("!player.hidden && player.duration > 6"))
