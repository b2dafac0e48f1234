"""Build `.venv` with the pinned dependencies. Runs on any Python 3; finds 3.12 or later itself."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
NAMES = ["python3.12", "python3.13", "python3.14"]


def suitable(command: str) -> bool:
    probe = "import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))"
    try:
        return subprocess.run([command, "-c", probe], capture_output=True).returncode == 0
    except OSError:
        return False


def find_python() -> str:
    # pyenv's shims refuse versions that are installed but not selected, so look in its folders too.
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [os.environ.get("PYTHON"), sys.executable, *map(shutil.which, NAMES)]
    candidates += [str(path) for name in NAMES for path in sorted(pyenv.glob(f"versions/*/bin/{name}"))]
    for command in filter(None, candidates):
        if suitable(command):
            return command
    sys.exit(
        "fishstate needs Python 3.12 or later with its venv module, and none was found.\n"
        "Install it (python.org/downloads, `pyenv install 3.12` or `conda install python=3.12`) and run this\n"
        "again. If it is in an unusual place, name it: make demo PYTHON=/path/to/python3.12"
    )


def main() -> None:
    inputs = b"".join((ROOT / name).read_bytes() for name in ("requirements.lock", "pyproject.toml"))
    wanted = hashlib.sha256(inputs + bytes(ROOT)).hexdigest()
    stamp = VENV / "installed"
    if stamp.exists() and stamp.read_text() == wanted and PYTHON.exists():
        return
    print("Installing into .venv (a few minutes, once)", file=sys.stderr)
    if not suitable(str(PYTHON)):
        subprocess.run([find_python(), "-m", "venv", "--clear", str(VENV)], check=True)
    # pip byte-compiles what it installs, without which every command starts several times slower.
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*install, "-r", str(ROOT / "requirements.lock")], check=True)
    subprocess.run([*install, "--no-build-isolation", "--editable", str(ROOT)], check=True)
    stamp.write_text(wanted)


if __name__ == "__main__":
    main()
