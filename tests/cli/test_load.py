import asyncio
import json
import socket

import pytest
from typer.testing import CliRunner

from streamdp.cli.app import build_app
from streamdp.server import traffic
from streamdp.server.traffic import largest, percentile
from tests.daemon import Daemon, wait_for
from tests.speech import clip
from tests.support import CLIPS, DATA


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--max-streams", 2, "--token", "secret") as daemon:
        yield daemon


@pytest.fixture
def load(tmp_path):
    (tmp_path / "forward.flac").write_bytes((DATA / "forward.flac").read_bytes())
    (tmp_path / "text").write_text(f"forward {CLIPS['forward']} please\n")
    short = ["load", tmp_path, "--seconds", 300, "--ramp", 0, "--target-ms", 300_000]
    return lambda *flags: CliRunner().invoke(build_app("load"), list(map(str, [*short, *flags])))


@pytest.fixture
def one_round(daemon, monkeypatch):
    """A run's time is up once each caller has had its first call, however long that takes."""
    call, first_calls = traffic._Run._call, {}

    async def call_until_all_have(run):
        if (caller := asyncio.current_task()) not in first_calls:
            first_calls[caller] = asyncio.ensure_future(call(run))
            return await first_calls[caller]
        await asyncio.wait(first_calls.values())
        run._deadline = 0
        return await call(run)

    monkeypatch.setattr(traffic._Run, "_call", call_until_all_have)
    wait_for(lambda: daemon.metric("streams") == 0)


@pytest.mark.usefixtures("one_round")
def test_the_excess_is_counted_as_refused_and_the_rest_is_timed_and_scored(daemon, load):
    result = load("--url", daemon.http, "--token", "secret", "--streams", 3, "--json")
    figures = json.loads(result.stdout)
    assert (result.exit_code, figures["holds"], figures["errors"]) == (1, False, {})
    assert figures["refusals"] >= 1 and figures["calls"] == 2
    assert figures["word_error_rate"] == 0.2
    assert 0 <= figures["final_ms"]["p50"] <= figures["final_ms"]["p99"]
    assert figures["bytes_sent"] == 2 * clip("forward").nbytes


@pytest.mark.usefixtures("one_round")
def test_a_load_that_holds_is_shown_as_a_table(daemon, load):
    result = load("--url", daemon.url, "--token", "secret", "--streams", 1)
    header, row = result.stdout.splitlines()
    assert (result.exit_code, header.split()[-1], row.split()[-2:]) == (
        0,
        "holds",
        ["20.0%", "yes"],
    )


@pytest.mark.parametrize(("flags", "revise"), [((), "left out"), (("--no-revise",), False)])
def test_the_second_pass_is_the_daemons_choice_unless_a_flag_says(load, monkeypatch, flags, revise):
    def play(plan, count):
        raise LookupError(plan.fields.get("revise", "left out"))

    monkeypatch.setattr("streamdp.server.traffic.play", play)
    assert load(*flags).exception.args == (revise,)


def test_a_wrong_token_a_dead_address_and_too_short_a_run_are_named(daemon, load):
    assert "token" in str(load("--url", daemon.url).exception)
    assert "--seconds" in str(load("--url", daemon.url, "--seconds", 1).exception)
    assert "--ramp" in str(load("--url", daemon.url, "--ramp", 400).exception)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "no daemon" in str(load("--url", f"127.0.0.1:{closed.getsockname()[1]}").exception)


@pytest.mark.parametrize("capacity", [0, 1, 7, 10, 63, 1000])
def test_the_search_finds_the_capacity_in_a_few_runs(capacity):
    tried = []
    found = largest(lambda streams: tried.append(streams) or streams <= capacity, 10)
    assert 0.95 * capacity <= found <= capacity
    assert len(tried) <= 13 and min(tried) >= 1


def test_a_percentile_is_a_value_that_occurred():
    assert [percentile(range(100, 0, -1), percent) for percent in (50, 95, 99.5)] == [50, 95, 100]
