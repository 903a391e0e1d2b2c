import pytest

from tests.clients.browser import chromium
from tests.clients.page.stage import Stage
from tests.clients.page.user import PATIENCE_MS
from tests.support import package


@pytest.fixture(scope="module")
def browser(two_sentences):
    flags = "--host-resolver-rules=MAP insecure.test 127.0.0.1", "--deny-permission-prompts"
    with chromium(*flags, microphone=two_sentences, loop=True) as browser:
        yield browser


@pytest.fixture(scope="module")
def expect():
    expect = package("playwright.sync_api").expect
    expect.set_options(timeout=PATIENCE_MS)
    return expect


@pytest.fixture
def visit(browser):
    """Open a page. It must raise no error, break no policy and load nothing from elsewhere."""
    contexts, faults = [], []

    def visit(url, permissions=("microphone",), script="", **settings):
        contexts.append(context := browser.new_context(permissions=permissions, **settings))
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(script)
        context.on("weberror", lambda fault: faults.append(fault.error))
        context.on("console", lambda line: "Security Policy" in line.text and faults.append(line))
        site = url.rpartition("/healthz")[0] or url
        context.on("request", lambda sent: site in sent.url or faults.append(sent))
        page = context.new_page()
        page.goto(url)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture
def stage(visit, daemon):
    """The page, with the test in the place of the daemon's streams."""
    return Stage(visit(daemon.http, script=Stage.SCRIPT))
