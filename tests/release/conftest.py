import pytest

from tests.release.recorded import RELEASES


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of one recorded release."""
    return request.param
