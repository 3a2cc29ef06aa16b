import itertools

import pytest
from study import invented

from kernrisk.study import load_study, prepare_study


@pytest.fixture
def prepare(tmp_path):
    """Prepare the invented study, with some of its settings or tables replaced."""
    numbers = itertools.count()

    def run(settings=None, **tables):
        folder = tmp_path / str(next(numbers))
        return prepare_study(load_study(invented.write_study(folder, settings, **tables)), folder)

    return run


@pytest.fixture(scope="session")
def usual(tmp_path_factory):
    """The invented study as it stands."""
    folder = tmp_path_factory.mktemp("usual")
    return prepare_study(load_study(invented.write_study(folder)), folder)
