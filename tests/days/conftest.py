import pytest

from tests.support.site import scene


@pytest.fixture
def market(tmp_path):
    with scene(tmp_path) as staged:
        yield staged
