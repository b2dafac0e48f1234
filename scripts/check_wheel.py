"""Build the wheel, install it outside the checkout, and assess two bundled cases with it.

By default the new environment borrows its dependencies from this one, which is quick and needs no network.
`--fresh` installs them anew within their declared ranges, and `--lowest` at the oldest versions allowed, which needs
uv. `--git` installs from this repository's URL.
"""

import argparse
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", action="store_true")
    parser.add_argument("--lowest", action="store_true")
    parser.add_argument("--git", action="store_true")
    settings = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command: object) -> str:
            return subprocess.run(
                list(map(str, command)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True
            ).stdout

        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
        venv.create(folder / "env")
        scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        python = scripts / ("python.exe" if os.name == "nt" else "python")
        target = f"git+{ROOT.as_uri()}" if settings.git else next(folder.glob("*.whl"))
        pip = (sys.executable, "-m", "pip", "--python", python, "install", "-q")
        if settings.lowest:
            run("uv", "pip", "install", "-q", "-p", python, "--resolution=lowest-direct", "-r", ROOT / "pyproject.toml")
        run(*pip, *["--no-deps"] * (not settings.fresh), target)
        if not (settings.fresh or settings.lowest):
            packages = run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
            Path(packages, "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        home = Path(run(python, "-c", "import fishstate; print(fishstate.__file__)").strip()).parent
        if not (home.resolve().is_relative_to(folder.resolve()) and (home / "py.typed").exists()):
            sys.exit(f"the wheel's package was not the one imported: {home}")
        print(run(scripts / "fishstate", "--version"), end="")
        for case in ("albacore", "cod-aggregate"):
            advice = json.loads(run(scripts / "fishstate", "assess", case, "--out", "out", "--json"))["advice"]
            print(
                f"{case}: quota {advice['catch']:.4g} in {advice['year']}, report "
                f"{(folder / 'out' / 'report.html').stat().st_size:,} bytes"
            )


if __name__ == "__main__":
    main()
