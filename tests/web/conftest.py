import pytest

from tests.support.browser import browser
from tests.support.venue import Venue


@pytest.fixture
async def venue(tmp_path):
    venue = Venue(tmp_path)
    async with venue.stack:
        await venue.start()
        yield venue


@pytest.fixture
async def chromium(venue):
    async with browser() as opened:
        yield opened
