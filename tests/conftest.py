import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bench.load.servers import scratch_database
from tests.support.postgres import postgres
from tests.support.venue import Venue

SHARED = Path(__file__).parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# A token left in the shell would take the place of each test's own.
os.environ.pop("WATTBOOK_TOKEN", None)


@pytest.fixture(scope="session")
def shared():
    """The public cases and schemas, which are kept beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip(f"the public cases are not in {SHARED}")
    return SHARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def postgresql():
    with postgres() as server:
        yield server


@pytest.fixture
def database(postgresql):
    """The address of an empty database."""
    with scratch_database(postgresql.url) as url:
        yield url


@pytest.fixture
async def venue(tmp_path):
    venue = Venue(tmp_path)
    async with venue.stack:
        await venue.start()
        yield venue
