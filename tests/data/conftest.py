import pytest

import regimezoo as rz


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Write text or bytes to a file, and read it."""
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="in.csv", reader=None, **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        if reader:
            return reader(folder / name, **options)
        return rz.read_returns(folder / name, quiet=True, **options)

    return read
