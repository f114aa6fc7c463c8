"""Running the command in this process."""

import pytest

from regimezoo.cli import main


def command(capsys, *arguments):
    """The exit code, standard output and standard error."""
    with pytest.raises(SystemExit) as stop:
        main([*arguments, "--no-cache"])
    return stop.value.code, *capsys.readouterr()
