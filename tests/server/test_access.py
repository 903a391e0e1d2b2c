import base64
import json
import os
import subprocess
import sys

import openai
import pytest

from tests.daemon import Daemon, wait_for
from tests.server.line import Line, refusal, says, speech, transcribe
from tests.server.peers import TRANSCRIPTIONS, certify, converse, post, sdk, transcript, utterance
from tests.support import CLIPS, ROOT

TOKEN, OTHER = "s3cret+/=?", "an-older-one"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
WEBSOCKETS = ["/v1/stream", "/", "/v1/realtime"]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A daemon with TLS, two tokens and one friendly site."""
    folder = tmp_path_factory.mktemp("secrets")
    (cert, key), tokens = certify(folder), folder / "tokens"
    tokens.write_text(f"\ufeff{OTHER}\r\n\r\n", encoding="utf-8")
    flags = ["--tls-cert", cert, "--tls-key", key, "--token-file", tokens, "--log-level", "debug"]
    variables = {"STREAMDP_TOKEN": TOKEN, "STREAMDP_ALLOW_ORIGIN": "https://Friend.example/"}
    with Daemon(*flags, "--workers", 2, "--wyoming-port", 0, env=variables, trust=cert) as daemon:
        yield daemon


def browser_protocols(token):
    return ["streamdp", "bearer." + base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")]


def test_a_token_may_come_in_a_header_a_subprotocol_or_the_address(guarded):
    assert guarded.url.startswith("wss://")
    assert transcribe(guarded, additional_headers=BEARER) == CLIPS["forward"]
    assert not refusal(guarded, additional_headers={"Authorization": f"bearer  {OTHER}"})
    assert not refusal(guarded, f"/?token={TOKEN}")
    with Line(guarded, subprotocols=browser_protocols(TOKEN)[::-1]) as line:
        assert line.socket.subprotocol == "streamdp"


@pytest.mark.parametrize("path", WEBSOCKETS)
@pytest.mark.parametrize(
    "offer",
    [
        {},
        {"additional_headers": {"Authorization": f"Bearer {TOKEN[:-1]}"}},
        {"additional_headers": {"Authorization": "Bearer"}},
        {"additional_headers": {"Authorization": f"Basic {TOKEN}"}},
        {"subprotocols": browser_protocols("wrong")},
        {"subprotocols": ["bearer.a"]},
    ],
)
def test_without_the_right_token_there_is_no_upgrade(guarded, path, offer):
    response = refusal(guarded, path, **offer)
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert json.loads(response.body)["code"] == "unauthorized"


def test_a_browser_is_told_in_a_message_since_it_cannot_see_a_status(guarded):
    line = Line(guarded, origin=guarded.http, subprotocols=browser_protocols("wrong"))
    assert [(m["code"], line.close_code) for m in line.rest()] == [("unauthorized", 1008)]


def test_the_models_need_the_token_but_probes_and_the_page_do_not(guarded):
    assert [guarded.get("/v1/models", headers)[0] for headers in (None, BEARER)] == [401, 200]
    assert {guarded.get(path)[0] for path in ("/", "/healthz", "/readyz", "/metrics")} == {200}


def test_openais_key_is_the_token(guarded):
    assert says(post(sdk(guarded, TOKEN)).text, "meeting")
    with pytest.raises(openai.AuthenticationError) as refused:  # While it is still sending.
        post(sdk(guarded, "wrong"), file=bytes(20_000_000))
    assert refused.value.code == "invalid_api_key"


def test_openais_key_may_come_from_a_browser_and_is_not_echoed(guarded):
    def greeting(key):
        offered = [f"openai-insecure-api-key.{key}", "realtime"]
        with Line(guarded, "/v1/realtime", origin=guarded.http, subprotocols=offered) as line:
            assert line.socket.subprotocol == "realtime"
            return line.receive()

    assert greeting(OTHER)["type"] == "session.created"
    assert greeting("wrong")["error"]["code"] == "invalid_api_key"


def test_wyoming_needs_neither_a_token_nor_tls_and_reaches_any_worker(guarded):
    for _ in range(2):
        assert says(transcript(converse(guarded, *utterance("weather"))), "weather")


def test_the_images_health_check_follows_the_daemons_port_and_its_tls(guarded, daemon, tmp_path):
    def is_healthy(address):
        (ready := tmp_path / "ready").write_text(address)
        command = [sys.executable, ROOT / "deploy" / "docker" / "healthcheck.py"]
        variables = os.environ | {"STREAMDP_READY_FILE": str(ready)}
        return not subprocess.run(command, env=variables, capture_output=True).returncode

    assert is_healthy(guarded.url + "\n") and is_healthy(daemon.url + "\n")
    assert not is_healthy("")


def test_a_listed_sites_page_may_post_and_read_the_answer(guarded):
    origin = {"Origin": "https://friend.example"}
    asked = origin | {"Access-Control-Request-Headers": "authorization"}
    status, headers, _ = guarded.get(TRANSCRIPTIONS, asked, "OPTIONS")
    assert (status, headers["Access-Control-Allow-Headers"]) == (200, "authorization")
    answer = post(sdk(guarded, TOKEN).with_raw_response, extra_headers=origin)
    assert answer.headers["Access-Control-Allow-Origin"] == origin["Origin"]


@pytest.mark.parametrize("origin", ["https://other.example", "null"])
def test_a_foreign_page_cannot_post_or_read(daemon, origin):
    with pytest.raises(openai.PermissionDeniedError, match="--allow-origin"):
        post(sdk(daemon), extra_headers={"Origin": origin})
    assert daemon.get(TRANSCRIPTIONS, {"Origin": origin}, "OPTIONS")[0] == 403
    assert "Access-Control-Allow-Origin" not in daemon.get("/v1/models", {"Origin": origin})[1]


def test_the_log_has_a_streams_id_but_no_token_or_transcript(guarded):
    line = Line(guarded, f"/v1/stream?token={OTHER}", additional_headers=BEARER)
    ready, *_ = line.start().finish(speech("meeting"))
    (entry,) = wait_for(
        lambda: [e for e in guarded.records("stream closed") if e["stream"] == ready["id"]]
    )
    assert entry["outcome"] == "done"
    for secret in (TOKEN, OTHER, browser_protocols(TOKEN)[1], "morning"):
        assert secret not in guarded.log


def test_a_listed_site_is_let_in_and_its_lookalikes_are_not(guarded):
    assert not refusal(guarded, origin="https://friend.example", additional_headers=BEARER)
    for origin in (
        "http://friend.example",
        "https://friend.example.com",
        "https://friend.example:1",
    ):
        assert refusal(guarded, origin=origin, additional_headers=BEARER).status_code == 403


@pytest.mark.parametrize("path", WEBSOCKETS)
@pytest.mark.parametrize(
    "origin", ["https://other.example", "http://127.0.0.1:1", "null", "http://["]
)
def test_by_default_no_other_sites_page_is_let_in(daemon, path, origin):
    response = refusal(daemon, path, origin=origin)
    assert response.status_code == 403 and b"--allow-origin" in response.body


def test_our_own_page_is_let_in_directly_and_through_a_tls_proxy(daemon):
    assert transcribe(daemon, origin=daemon.http) == CLIPS["forward"]
    proxied = {"X-Forwarded-Host": "asr.example:443, inner"}
    assert not refusal(daemon, origin="https://asr.example", additional_headers=proxied)


def test_a_name_that_was_pointed_at_loopback_is_not_our_own(daemon):
    def refused(name):
        host = f"{name}:{daemon.port}"
        return refusal(
            daemon, origin=f"http://{host}", additional_headers={"X-Forwarded-Host": host}
        )

    assert refused("rebound.example") and not refused("localhost")
