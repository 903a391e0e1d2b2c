import pytest

from tests.clients.browser import chromium, static_site


@pytest.fixture(scope="module")
def module_page():
    """A blank page that can import the browser client's modules."""
    with static_site() as url, chromium() as browser:
        page = browser.new_page()
        page.goto(f"{url}/blank")
        yield page
