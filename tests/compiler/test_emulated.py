"""Three fits, a rule and a report on older processors under qemu: Nehalem has no AVX, and Haswell no AVX-512."""

import html
import json
import math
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
# Small settings, since emulation is some thirty times slower.
JOB = """
import fishstate as fs
from fishstate.compiler.processor import host
from fishstate.report import render
from fishstate.workflows.outputs import to_json

assert fs.doctor().passed
model, stock = fs.models.default(), fs.case("albacore").stock
settings = {"ekf": {}, "ks": {"refits": 16, "starts": 2}, "bayes": {"draws": 200, "attempts": 1}}
fits = {method: fs.fit(model, stock, method, **{"draws": 200} | own) for method, own in settings.items()}
policy = fs.optimise(fits["ekf"], rule="precautionary", paths=128, test_paths=256)
optimum = fs.optimise(fits["ekf"], rule="hockey-stick", paths=128, test_paths=256)
record = {
    "processor": f"{host().name} {host().lanes}",
    "estimates": {method: fit.estimates() for method, fit in fits.items()},
    "policy": policy.to_dict(),
    "optimum": optimum.to_dict(),
    "given rule": fs.project(fits["ekf"], fs.rules.ConstantRate(0.1), paths=256).value,
    "report": render(fits={"ekf": fits["ekf"], "ks": fits["ks"]}, policy=policy),
}
print(to_json(record))
"""


def run_job(emulator=()):
    # An OpenBLAS kernel that is forced for the real processor might not run on the emulated one.
    environment = {key: value for key, value in os.environ.items() if key != "OPENBLAS_CORETYPE"}
    if emulator:  # Under qemu 7.2, NumPy's own AVX2 code does not even sort an array. fishstate's kernels keep theirs.
        environment["NPY_DISABLE_CPU_FEATURES"] = "X86_V3"
    return json.loads(subprocess.check_output([*emulator, sys.executable, "-c", JOB], env=environment))


def read(report):
    """The report's words, and its figures."""
    text = html.unescape(re.sub(r"<(svg|style).*?</\1>|<[^>]*>", " ", report, flags=re.S))
    parts = re.split(r"(\d+(?:,\d{3})*(?:\.\d+)?)", text)
    return parts[::2], [float(figure.replace(",", "")) for figure in parts[1::2]]


@pytest.fixture(scope="module")
def native():
    return run_job()


@pytest.mark.parametrize(("cpu", "expected"), [("Nehalem", "nehalem 4"), ("Haswell", "haswell 8")])
def test_the_fits_the_rule_and_the_report_match(native, cpu, expected):
    found = run_job([QEMU, "-cpu", cpu])
    assert found["processor"] == expected
    assert found["given rule"] == pytest.approx(native["given rule"], rel=1e-5)
    # A search stops a little way from its optimum, and rounding decides on which side.
    for method, tolerance in {"ekf": 1e-5, "ks": 1e-3}.items():
        for name, estimate in native["estimates"][method].items():
            assert found["estimates"][method][name] == pytest.approx(estimate, rel=tolerance), (method, name)
    # A chain magnifies the rounding of the C library and of nutpie, so Bayes gives another sample. The Monte Carlo
    # error of the difference between two medians of these short runs is about 0.1 sds.
    for name, estimate in native["estimates"]["bayes"].items():
        sd = math.log(estimate["high"] / estimate["low"]) / 3.92
        assert abs(math.log(found["estimates"]["bayes"][name]["estimate"] / estimate["estimate"])) < 0.35 * sd, name
    rule, expected_rule = found["policy"], native["policy"]
    assert rule["catch"] == pytest.approx(expected_rule["catch"], rel=1e-3)
    assert rule["value"] == pytest.approx(expected_rule["value"], abs=0.2 * expected_rule["value_se"])
    # The economic optimum's surface is flat and rough, so rounding can lead to another rule that is as good.
    assert found["optimum"]["value"] == pytest.approx(native["optimum"]["value"], abs=native["optimum"]["value_se"])
    (words, figures), (expected_words, expected_figures) = read(found["report"]), read(native["report"])
    assert words == expected_words and figures == pytest.approx(expected_figures, rel=0.05)
