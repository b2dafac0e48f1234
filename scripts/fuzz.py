"""Fuzz the readers and the loaders of fits and rules with Atheris, which steers towards code not yet reached.

    python -m scripts.fuzz [TARGET ...] [--seconds 60]

An input must be refused with `InputError`, or else give something that can be used. Anything else is a finding: its
input and traceback go to results/fuzz/, and the exit status is 1. So is a hang, or more than 2 GB of memory.
"""

import argparse
import copy
import json
import random
import re
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import atheris
import numpy as np

with atheris.instrument_imports(include=["fishstate"]):
    from fishstate import InputError, import_assessment, load, load_policy, models, read
    from fishstate.ages.model import sam  # noqa: F401
    from fishstate.core.results import loading, netcdf, records, storage
    from fishstate.policy.storage import digest as rule_digest

from benchmarks import synthesis_runs
from tests.ages import sam_folders
from tests.readers import samples
from tests.readers.ages import asap_files

ROOT = Path(__file__).resolve().parents[1]
SAVED, FINDINGS = ROOT / "tests" / "core" / "results" / "saved", ROOT / "results" / "fuzz"
FIT = SAVED / "format-2-bayes.nc"
COVAR_MARK = b"@@ covar.sso\n"
ODD_WORDS = ["0", "-1", "1", "2", "0.5", "99", "2025", "1e-30", "1e+30", "1e308", "nan", "-1.#IND", "_", "", "²"]
ODD_VALUES = [None, True, 0, -1, 1, 0.5, 10**6, 10**30, 1e308, float("nan"), float("inf"), "", "x", [], [[]], {}]


def read_files(content: bytes, folder: Path) -> None:
    """The input is one or more files, each under a line such as `@@ catch.csv`."""
    _, *parts = re.split(rb"^@@ ([a-z]{1,12}\.[a-z]{3,4})\n", content, flags=re.M)
    files = {folder / name.decode(): text for name, text in zip(parts[::2], parts[1::2], strict=True)}
    for path, text in files.items():
        path.write_bytes(text)
    read(next(iter(files)) if len(files) == 1 else folder).table()


def file_seeds() -> Iterator[bytes]:
    folders = [samples.VPA, {"run.inp": samples.ASPIC}, {"data.csv": samples.SPICT}]
    folders.append({"data.csv": samples.SAG + " / x,1,2000,5,SSB,t,10,11 / x,1,2001,6,SSB,t,20,25"})
    folders.append({"catch.csv": "Yr,LL / 2000,1 / 2001,3", "cpue.csv": "Yr,A / 2000,1", "se.csv": "Yr,A / 2000,0.2"})
    folders.append({"data.csv": "year,series,value / 2000,catch,1 / 2001,catch,2 / 2000,index,3"})
    for files in folders:
        yield "".join(f"@@ {name}\n{text} / " for name, text in files.items()).replace(" / ", "\n").encode()
    for path in sorted((ROOT / "tests" / "readers" / "cases").rglob("*.csv")):
        yield b"@@ data.csv\n" + path.read_bytes()


def import_run(content: bytes, folder: Path) -> None:
    """The input is a report of Stock Synthesis, and then any `covar.sso`."""
    report, _, covar = content.partition(COVAR_MARK)
    (folder / "Report.sso").write_bytes(report)
    if covar:
        (folder / "covar.sso").write_bytes(covar)
    fit = import_assessment(folder)
    assert all(np.isfinite(draws).all() for draws in fit.states.values()), "a state is not a number"
    use_fit(fit)


def run_seeds() -> Iterator[bytes]:
    small = synthesis_runs.Stock(ages=7, first_year=2020, sexes=1)
    for version, changes in {"3.24U": {"sexes": 2}, "3.30.25": {"seasons": 2, "spawn_month": 8.0}}.items():
        run = synthesis_runs.Run(replace(small, **changes), version)
        yield run.report().encode()
        yield run.report().encode() + COVAR_MARK + run.covar().encode()


def configure(content: bytes, folder: Path) -> None:
    """The input is SAM's model.cfg, for a stock with two fleets and their sum."""
    (folder / "model.cfg").write_bytes(content)
    stock = read(sam_folders.folder(folder, fleets=True, summed=True), format="at-age")
    models.age_structured().bind(stock)


def configuration_seeds() -> Iterator[bytes]:
    for seed in range(4):
        yield sam_folders.settings(**sam_folders.random_settings(np.random.default_rng(seed), 2, True)).encode()


def read_asap(content: bytes, folder: Path) -> None:
    (folder / "stock.dat").write_bytes(content)
    with suppress(InputError):
        read(folder / "stock.dat").table()
    models.age_structured().bind(read(folder / "stock.dat", format="at-age"))


def edited_words(content: bytes, most: int, seed: int) -> bytes:
    """With one word replaced, or one line removed or repeated. A third of the time, bytes are changed at random."""
    rng, lines = random.Random(seed), content.split(b"\n")
    row, kind = rng.randrange(len(lines)), rng.random()
    if kind < 0.33:
        return atheris.Mutate(content, most)
    if kind < 0.5:
        lines[row : row + 1] = [lines[row]] * rng.choice([0, 2])
    else:
        words = lines[row].split(b" ")
        words[rng.randrange(len(words))] = rng.choice(ODD_WORDS).encode()
        lines[row] = b" ".join(words)
    return b"\n".join(lines)[:most]


def use_fit(fit: Any) -> None:
    repr(fit), str(fit.system), fit.present()
    if fit.states and fit.system.has_biomass:
        fit.by_year(), fit.tree
        system = fit.managed.system
        known = dict.fromkeys([*system.shocks, "year"], 0.0) | dict(system.covariates)
        system.harvest(known | fit.managed.present(), 1.0)


def load_file(content: bytes, folder: Path) -> None:
    """Raw bytes. Atheris cannot see into HDF5, so this target is little better than random."""
    (folder / "fit.nc").write_bytes(content)
    use_fit(load(folder / "fit.nc"))


@cache
def stored_fit() -> netcdf.Stored:
    return netcdf.read(FIT)


def load_record(content: bytes, folder: Path) -> None:
    """The input is a fit's record. Its checksum is mended, so that the checks behind that are reached."""
    text, stored = content.decode(errors="replace"), stored_fit()
    attributes = stored.attributes | {"fishstate": text, "fishstate_sha256": storage.digest(text)}
    with records.opening(FIT, "fit", "fit again"):
        fit = loading.from_stored(replace(stored, attributes=attributes))
    use_fit(fit)


def load_rule(content: bytes, folder: Path) -> None:
    """Here too the checksum is mended."""
    with suppress(ValueError, TypeError, KeyError):
        record = json.loads(content)
        del record["digest"]
        content = json.dumps(record | {"digest": rule_digest(record)}).encode()
    (folder / "rule.json").write_bytes(content)
    policy = load_policy(folder / "rule.json")
    repr(policy), policy.table()
    later = policy.update(1.0, dict.fromkeys(policy.manager.system.indices, 25.0))
    assert policy.catch >= 0 and later.catch >= 0, "a quota is negative or not a number"
    later.to_json()


def edited_json(content: bytes, most: int, seed: int) -> bytes:
    """Valid JSON with one part removed, renamed or replaced. Random bytes would seldom get past the parser."""
    rng = random.Random(seed)
    try:
        record = json.loads(content)
    except ValueError:
        return atheris.Mutate(content, most)

    def place() -> tuple[Any, Any]:
        parent, key, part = None, None, record
        while isinstance(part, dict | list) and part and (parent is None or rng.random() < 0.85):
            parent, key = part, rng.choice(list(part) if isinstance(part, dict) else range(len(part)))
            part = parent[key]
        return parent, key

    (parent, key), (other, other_key), kind = place(), place(), rng.random()
    if parent is None:
        return content
    if kind < 0.2:
        del parent[key]
    elif kind < 0.3 and isinstance(parent, dict):
        parent[str(other_key)] = parent.pop(key)
    else:
        parent[key] = copy.deepcopy(other[other_key] if kind < 0.5 else rng.choice(ODD_VALUES))
    return json.dumps(record).encode()[:most]


# For each target: what to run, its first inputs, and how to change them if not byte by byte.
TARGETS: dict[str, tuple[Callable[[bytes, Path], None], Callable[[], Any], Any]] = {
    "readers": (read_files, file_seeds, None),
    "synthesis": (import_run, run_seeds, edited_words),
    "sam": (configure, configuration_seeds, edited_words),
    "asap": (read_asap, lambda: [asap_files.text().encode()], edited_words),
    "fit-record": (load_record, lambda: [stored_fit().attributes["fishstate"].encode()], edited_json),
    "fit-file": (load_file, lambda: map(Path.read_bytes, sorted(SAVED.glob("*.nc"))), None),
    "rule": (load_rule, lambda: map(Path.read_bytes, sorted(SAVED.glob("*.json"))), edited_json),
}


def fuzz(name: str, seconds: int, corpus: Path) -> None:
    """Atheris ends the process when it is done."""
    run, seeds, mutator = TARGETS[name]
    for number, seed in enumerate(seeds()):
        (corpus / str(number)).write_bytes(seed)

    def attempt(content: bytes) -> None:
        try:
            with tempfile.TemporaryDirectory() as folder:
                run(content, Path(folder))
        except InputError:
            pass
        except Exception as error:
            # One finding for each place that fails, and the search goes on.
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if Path(frame.filename).is_relative_to(ROOT)][-1]
            finding = FINDINGS / f"{name}-{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
            if not finding.exists():
                finding.write_bytes(content)
                finding.with_suffix(".txt").write_text(traceback.format_exc(), encoding="utf-8")

    warnings.simplefilter("ignore")
    limits = [f"-max_total_time={seconds}", "-timeout=30", "-rss_limit_mb=2048", f"-artifact_prefix={FINDINGS / name}-"]
    options = {"custom_mutator": mutator} if mutator else {}
    atheris.Setup([name, str(corpus), *limits, "-verbosity=0", "-print_final_stats=1"], attempt, **options)
    atheris.Fuzz()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"{', '.join(TARGETS)}; by default all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--corpus", type=Path, help=argparse.SUPPRESS)
    settings = parser.parse_args()
    if settings.corpus:
        fuzz(settings.targets[0], settings.seconds, settings.corpus)
    if unknown := set(settings.targets) - set(TARGETS):
        parser.error(f"unknown target: {', '.join(unknown)}")
    FINDINGS.mkdir(parents=True, exist_ok=True)
    failed = False
    for name in settings.targets or TARGETS:
        for path in FINDINGS.glob(f"{name}-*"):
            path.unlink()
        with tempfile.TemporaryDirectory() as corpus:
            command = [sys.executable, "-m", "scripts.fuzz", name, f"--seconds={settings.seconds}", "--corpus", corpus]
            status = subprocess.run(command, cwd=ROOT).returncode
        found = sorted(path.name for path in FINDINGS.glob(f"{name}-*") if not path.suffix)
        print(f"{name}: {len(found)} findings", *found, sep="\n  ")
        failed |= bool(found or status)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
