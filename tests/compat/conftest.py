import os
import sysconfig

import pytest


@pytest.fixture(autouse=True)
def programs_on_path(monkeypatch):
    """As in an activated virtual environment."""
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
