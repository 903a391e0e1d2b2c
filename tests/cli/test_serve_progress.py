import queue

from streamdp.cli import progress, serve


def test_without_a_terminal_the_daemons_slow_steps_are_events_of_its_log(monkeypatch, capfd):
    logged = queue.SimpleQueue()
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(serve, "log", lambda message, **fields: logged.put((message, fields)))
    with serve._reporting() as report:
        report("Compiling", None)
        assert logged.get(timeout=60) == ("preparing", {"step": "Compiling"})
    assert capfd.readouterr().err == ""
