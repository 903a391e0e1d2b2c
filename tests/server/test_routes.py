import json
import re
import socket

import pytest

from tests.server.line import Line, refusal, speech, transcribe
from tests.support import ROOT


def raw(daemon, request):
    with socket.create_connection(("127.0.0.1", daemon.port), timeout=60) as client:
        client.sendall(request)
        return client.makefile("rb").read()


def test_the_page_and_its_files_are_served_under_a_strict_policy(daemon):
    status, headers, body = daemon.get("/")
    assert (status, headers.get_content_type()) == (200, "text/html")
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]
    script = body.partition('<script type="module" src="')[2].partition('"')[0]
    assert daemon.get(f"/{script}")[1].get_content_type() == "text/javascript"


@pytest.mark.parametrize("path", ["/__init__.py", "/../README.md", "/%2e%2e/README.md", "/v2"])
def test_nothing_else_is_served(daemon, path):
    assert daemon.get(path)[0] == 404


def test_a_websocket_at_a_wrong_path_is_told_the_right_one(daemon):
    response = refusal(daemon, "/stream")
    assert response.status_code == 404 and b"/v1/stream" in response.body
    assert daemon.get("/v1/stream")[0] == 426


def test_health_checks_may_use_head_or_an_old_http(daemon):
    assert raw(daemon, b"GET /readyz HTTP/1.0\r\n\r\n").endswith(b"\r\n\r\nok\n")
    answer = raw(daemon, b"HEAD /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
    assert answer.startswith(b"HTTP/1.1 200") and answer.endswith(b"\r\n\r\n")
    assert daemon.get("/healthz", method="DELETE")[0] == 405


def test_a_request_without_a_host_is_answered(daemon):
    assert raw(daemon, b"GET /healthz HTTP/1.1\r\n\r\n").endswith(b"\r\n\r\nok\n")


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"\x16\x03\x01 hello\r\n\r\n", b"400"),
        (b"GET / HTTP/1.1\r\nHost: x\r\nAuthorization Bearer s3cret\r\n\r\n", b"400"),
        (b"GET / HTTP/1.1\r\nHost: x\r\nCookie: " + b"s3cret" * 20_000, b"413"),
    ],
    ids=["tls", "header", "long"],
)
def test_what_is_not_http_is_told_so_and_not_quoted(daemon, request_, status):
    answer = raw(daemon, request_)
    assert answer.split()[1] == status and b"s3cret" not in answer


@pytest.mark.parametrize(
    ("method", "path", "status", "allowed"),
    [
        ("GET", "/v1/audio/transcriptions", 405, "POST"),
        ("POST", "/v1/models", 405, "GET, HEAD"),
        ("POST", "/", 405, "GET, HEAD"),
        ("PUT", "/v1/stream", 405, "GET"),
        ("POST", "/v1/realtime", 405, "GET"),
        ("POST", "/audio/transcriptions", 404, None),
        ("POST", "/v1/audio/translations", 404, None),
        ("POST", "/v1/chat/completions", 404, None),
    ],
)
def test_a_wrong_method_or_path_is_told_the_right_one(daemon, method, path, status, allowed):
    answer, headers, body = daemon.get(path, method=method, body=bytes(300_000))
    assert (answer, headers["Allow"]) == (status, allowed)
    assert "/v1/audio/transcriptions" in json.loads(body)["error"]["message"]


def documented(heading):
    """The names in the first column of the manual's table under this heading."""
    table = (ROOT / "docs" / "server.md").read_text().partition(heading)[2].partition("\n\n")[0]
    cells = re.findall(r"^\|(.*?)\|", table, re.MULTILINE)
    return set(re.findall(r"`(\w+)`", "".join(cells)))


def test_the_manual_names_exactly_the_metrics_and_the_fields_of_a_model(daemon):
    metrics = re.findall(r"^# TYPE streamdp_(\w+)", daemon.get("/metrics")[2], re.MULTILINE)
    assert set(metrics) == documented("| Metric | Labels |")
    model = json.loads(daemon.get("/v1/models")[2])["models"][0]
    assert set(model) == documented("| Field | Meaning |")


def test_a_stream_shows_in_the_metrics(daemon):
    moved = [
        ("streams_started_total", {"protocol": "native", "input": "audio"}),
        ("finals_total", {"reason": "end"}),
        *(("cpu_seconds_total", {"stage": stage}) for stage in ("acoustic", "search", "graph")),
        *((f"{name}_seconds_count", {}) for name in ("lag", "partial_latency", "final_latency")),
        ("active_hypotheses_sum", {}),
        ("graph_density_sum", {}),
    ]
    exact = [("input_seconds_total", {}), ("word_confidence_bucket", {"le": "+Inf"})]
    before = [daemon.metric(name, **labels) for name, labels in moved + exact]
    transcribe(daemon)
    after = [daemon.metric(name, **labels) for name, labels in moved + exact]
    *changes, seconds, words = (new - old for new, old in zip(after, before, strict=True))
    assert all(change > 0 for change in changes)
    assert (seconds, words) == (pytest.approx(len(speech("forward")) / 32000), 4)


def test_errors_are_counted_by_code_and_add_no_labels(daemon):
    before = daemon.metric("errors_total", code="unknown_model")
    Line(daemon).start(model='x"} 1\nevil').rest()
    assert daemon.metric("errors_total", code="unknown_model") == before + 1
    assert "evil" not in daemon.get("/metrics")[2]
