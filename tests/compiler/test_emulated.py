"""A whole assessment on older processors, emulated by qemu-user: Nehalem has no AVX, and Haswell no AVX-512."""

import html
import json
import os
import platform
import re
import shutil
import subprocess
import sys

import pytest

QEMU = shutil.which("qemu-x86_64")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not QEMU or platform.machine() != "x86_64", reason="needs x86-64 and qemu-user"),
]
JOB = """
import sys
import fishstate as fs
from fishstate.compiler.processor import host

assert fs.doctor().passed
fs.assess("case.toml", method="ekf").write(sys.argv[1])
print(host().name, host().lanes)
"""
CASE = """
base = "albacore"
model = "schaefer"
[estimators]
ks = { refits = 32 }
bayes = { draws = 500, attempts = 1 }
[policy]
rule = "hockey-stick"
"""


def assessed(folder, name, emulator=()):
    """The processor that was found, the results, and the words and figures of the report."""
    (folder / "case.toml").write_text(CASE)
    # A second process would escape the emulator, and a forced OpenBLAS kernel might not run under it.
    environment = {key: value for key, value in os.environ.items() if key != "OPENBLAS_CORETYPE"}
    command = [*emulator, sys.executable, "-c", JOB, name]
    processor = subprocess.check_output(command, cwd=folder, env=environment | {"FISHSTATE_THREADS": "1"}, text=True)
    page = (folder / name / "report.html").read_text(encoding="utf-8")
    text = html.unescape(re.sub(r"<(svg|style).*?</\1>|<[^>]*>", " ", page, flags=re.S))
    return processor.strip(), json.loads((folder / name / "results.json").read_bytes()), text.split()


@pytest.fixture(scope="module")
def native(tmp_path_factory):
    return assessed(tmp_path_factory.mktemp("native"), "native")


@pytest.mark.parametrize(("cpu", "expected"), [("Nehalem", "nehalem 4"), ("Haswell", "haswell 8")])
def test_the_fits_the_rule_and_the_report_match(native, tmp_path, cpu, expected):
    processor, results, words = assessed(tmp_path, cpu, [QEMU, "-cpu", cpu])
    assert processor == expected
    for method, fit in native[1]["fits"].items():
        for name, estimate in fit["estimates"].items():
            assert results["fits"][method]["estimates"][name] == pytest.approx(estimate, rel=1e-5), (method, name)
    assert results["policy"]["rule"]["catch"] == pytest.approx(native[1]["policy"]["rule"]["catch"], rel=1e-5)
    assert results["advice"]["catch"] == pytest.approx(native[1]["advice"]["catch"], rel=1e-5)
    assert words == native[2]
