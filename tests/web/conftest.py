import pytest

from tests.support.browser import browser


@pytest.fixture
async def chromium(venue):
    async with browser() as opened:
        yield opened
