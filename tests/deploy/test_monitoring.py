import functools
import json
import re
import socket
import subprocess
from urllib.parse import urlencode

import pytest

from tests.daemon import Daemon, wait_for
from tests.deploy.balancer import DEPLOY, fetch
from tests.server.line import transcribe
from tests.support import ROOT, package, program

yaml = package("yaml")
RULES = yaml.safe_load((DEPLOY / "prometheus" / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())["panels"]
QUERIES = [rule["expr"] for rule in RULES] + [t["expr"] for p in PANELS for t in p["targets"]]


def promtool(*arguments, text=None):
    command = [program("promtool"), *map(str, arguments)]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as daemon:
        transcribe(daemon)
        yield daemon


@pytest.fixture(scope="module")
def prometheus(daemon, tmp_path_factory):
    """Asks a real Prometheus, which has our configuration but for the target and the interval."""
    folder = tmp_path_factory.mktemp("prometheus")
    config = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "500ms"
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    target = {"targets": [f"127.0.0.1:{daemon.port}"], "labels": {"app": "streamdp"}}  # As a pod.
    config["scrape_configs"][0]["static_configs"] = [target]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]

    def ask(query, **when):
        query = query.replace("$__rate_interval", "1m").replace("$instance", ".*")
        status, body = fetch(f"http://{address}/api/v1/query?{urlencode({'query': query} | when)}")
        assert status in (0, 200, 503), body
        return json.loads(body)["data"]["result"] if status == 200 else None

    command = [program("prometheus"), *flags, f"--web.listen-address={address}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            # A later scrape may time out, so ask as of one that did not.
            scraped = "timestamp(streamdp_ready) and count_over_time(streamdp_ready[30s]) > 1"
            (series,) = wait_for(lambda: ask(scraped))
            yield functools.partial(ask, time=float(series["value"][1]) + 0.01)
        finally:
            process.kill()


def test_promtool_accepts_the_configuration_and_the_rules_pass_their_tests():
    promtool("check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    promtool("test", "rules", DEPLOY / "prometheus" / "alerts_test.yml")
    tested = (DEPLOY / "prometheus" / "alerts_test.yml").read_text()
    assert all(f'"{rule["alert"]}"' in tested for rule in RULES)


def test_the_metrics_follow_prometheus_conventions_and_are_all_in_the_manual(daemon):
    text = daemon.get("/metrics")[2]
    promtool("check", "metrics", text=text)
    manual = (ROOT / "docs" / "server.md").read_text()
    assert [
        name for name in re.findall(r"# TYPE streamdp_(\w+)", text) if f"`{name}`" not in manual
    ] == []


def test_every_query_is_accepted_and_selects_series_that_we_export(prometheus):
    for query in QUERIES:
        assert prometheus(query) is not None
        selectors = re.findall(r"\b(?:streamdp_\w+|up)\b(?:\{.*?\})?", query)
        assert selectors and all(map(prometheus, selectors)), query


def test_every_panel_has_something_to_draw(prometheus):
    assert [
        p["title"] for p in PANELS if not all(prometheus(t["expr"]) for t in p["targets"])
    ] == []
