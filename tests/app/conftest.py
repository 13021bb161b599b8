import pytest

from browser import open_browser
from running_app import run_app


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    """The app on an empty work folder, which the tests of one file share."""
    with run_app(tmp_path_factory.mktemp("app") / "work") as running:
        yield running


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("browser")) as opened:
        yield opened
