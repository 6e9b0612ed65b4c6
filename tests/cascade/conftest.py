import shutil

import pytest
import trees

import dismod_py


@pytest.fixture(scope="session")
def tree():
    return trees.simulate_tree((3, 3, 4), seed=0)


@pytest.fixture(scope="session")
def _cascaded(tmp_path_factory, tree):
    path = tmp_path_factory.mktemp("cascaded") / "tree.db"
    trees.write_database(path, tree)
    dismod_py.cascade(path, threads=1)
    return path


@pytest.fixture
def cascaded(_cascaded, tmp_path):
    """The simulated tree of four levels, after a cascade in one process."""
    return shutil.copy(_cascaded, tmp_path / "cascaded.db")


@pytest.fixture
def small(path):
    """A world of two regions, each of two leaves."""
    trees.write_database(path, trees.simulate_tree((2, 2), seed=1, rows=(12,)))
    return path
