"""Run regimezoo from a checkout with nothing but Python 3.11+: it makes its own environment.

python run.py fit [FILE]     any regimezoo command
python run.py test [ARGS]    the tests, with any pytest arguments
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("REGIMEZOO_VENV", ROOT / ".venv")).resolve()
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    """Install the checkout, unless that was done since pyproject.toml last changed."""
    stamp = ENVIRONMENT / f"installed{extras}"
    wanted = str(ROOT).encode() + (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}; this takes a few minutes, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    command = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]
    if subprocess.run(command, stdout=sys.stderr).returncode:
        sys.exit("error: pip could not install regimezoo; its messages are above")
    stamp.write_bytes(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("error: regimezoo needs Python 3.11 or newer")
    if arguments[:1] == ["test"]:
        install("[test,skfolio,notebooks]" if "manual" in arguments else "[test,skfolio]")
        options = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile", *arguments[1:]]
        return subprocess.run([PYTHON, "-m", "pytest", *options], cwd=ROOT).returncode
    install("")
    return subprocess.run([PYTHON, "-m", "regimezoo", *arguments]).returncode


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
