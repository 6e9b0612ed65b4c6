import shutil

import pytest
import support
from hypothesis import settings

import dismod_py
from dismod_py.cli.program import main

pytest_plugins = ["known_disease"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.db"


@pytest.fixture
def fresh(path):
    """The ordinary model, before `init`."""
    return support.ordinary(path)


@pytest.fixture(scope="session")
def _fitted(tmp_path_factory):
    path = support.ordinary(tmp_path_factory.mktemp("fitted") / "model.db")
    assert dismod_py.fit(path).converged
    dismod_py.predict(path)
    return path


@pytest.fixture
def fitted(_fitted, path):
    """The ordinary model, after `fit both` and `predict fit_var`."""
    return shutil.copy(_fitted, path)


@pytest.fixture
def run(capfd):
    """Runs the program in this process. Returns its status, stdout and stderr."""

    def run(*words):
        capfd.readouterr()
        return main([str(word) for word in words]), *capfd.readouterr()

    return run
