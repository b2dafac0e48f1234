"""Has a change to the code changed any result? `record` the bundled cases and studies before and after, and `compare`.

python -m benchmarks.unchanged record before [NAME ...]
python -m benchmarks.unchanged compare before after
"""

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fishstate as fs
from benchmarks.stocks import over
from fishstate.core.results.contents import ESTIMATORS
from fishstate.decisions.advice.options import advised_policy
from fishstate.studies import STUDIES
from fishstate.workflows.cases.case import bundled_cases
from fishstate.workflows.outputs import fit_record, to_json

_SHORT = {"bayes": {"draws": 100, "tune": 100, "attempts": 1}, "ks": {"refits": 16}}
_TOLERANCE = 1e-6


def _case(name: str) -> dict[str, Any]:
    case, found, fits = fs.case(name), {}, []
    for method in ESTIMATORS if case.is_fitted else [None]:
        try:
            fits.append(case.fit(method, **({} if case.ages.method else _SHORT.get(method, {}))))
            found[str(method)] = fit_record(fits[-1])
        except fs.UnsupportedError as error:
            found[str(method)] = str(error)
    if case.is_fitted:
        found["diagnosis"] = fs.diagnose(fits[0], peels=2).to_dict()
    if fits[0].system.has_biomass:
        policy = advised_policy(fits[0], economics=case.economics, management=case.management, paths=512)
        found["policy"] = policy.to_dict()
    return found | {"catch_options": (options := case.catch_options()) and options.to_dict()}


def record(name: str, folder: Path) -> None:
    kind, _, key = name.partition(":")
    found = _case(key) if kind == "case" else {row.key: row.computed for row in fs.reproduce(key).rows}
    (folder / f"{kind}-{key}.json").write_text(to_json(found), encoding="utf-8")


def differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{position}]")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=_TOLERANCE, abs_tol=1e-12):
            yield f"{place}: {old:.9g} became {new:.9g}"
    elif old != new:
        yield f"{place}: {old!r:.200} became {new!r:.200}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=("record", "compare"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("more", nargs="*", help="names such as case:hake or study:halibut; or the second folder")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    settings = parser.parse_args()
    if settings.job == "record":
        settings.folder.mkdir(parents=True, exist_ok=True)
        names = [*(f"case:{name}" for name in bundled_cases()), *(f"study:{name}" for name in STUDIES)]
        over(record, [(name, settings.folder.resolve()) for name in settings.more or names], settings)
        return
    for path in sorted(Path(settings.more[0]).glob("*.json")):
        old, new = (json.loads(one.read_text(encoding="utf-8")) for one in (settings.folder / path.name, path))
        found = list(differences(old, new, ""))
        print(f"{path.stem}: {len(found) or 'no'} differences", *found[:3], sep="\n  ")


if __name__ == "__main__":
    main()
