import pytest

from tests.report.browser import chromium, watched_page
from tests.servers import missing


@pytest.fixture(scope="module")
def browser():
    try:
        with chromium() as launched:
            yield launched
    except FileNotFoundError as error:
        missing(str(error))


@pytest.fixture
def open_page(browser):
    """Opens a report. The test fails if the page logs an error or asks for anything but itself."""
    opened = []

    def open_report(path, **options):
        opened.append(watched_page(browser, path, **options))
        return opened[-1][0]

    yield open_report
    for page, problems in opened:
        page.close()
        assert problems == []
