import pytest


@pytest.fixture
def load(tmp_path, path, run):
    """Imports text or bytes in place of the database. Returns the status, stdout and stderr."""

    def load(content, *flags, name="studies.csv"):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return run(path, "import", file, "--overwrite", *flags)

    return load
