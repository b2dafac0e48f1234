"""A commented case file for a user's data."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fishstate.core.data.stock import MEAN_WEIGHT
from fishstate.support.errors import InputError
from fishstate.workflows.cases.case import Case

_SETTINGS = """
[parameters]               # Held fixed.
# process_sd = 0.05
{parts}
[priors]                   # Central 95% intervals in your units. Those shown are the defaults for these data.
{priors}

[economics]                # A year's profit is (price - price_slope * catch - cost / biomass) * catch.
price = 1.0
price_slope = 0.0
cost = 0.0
discount_rate = 0.05
horizon = 50

[policy]
advice = "precautionary"   # Or "ices", "fmsy", "optimised", or the name of a rule of your own under [rules.NAME].
sees = "survey"            # Or "biomass": known exactly.
max_risk = 0.05            # The chance of a biomass under 0.3 BMSY, in the worst year; 1 lifts the limit.
p_star = 0.45              # The chance of overfishing that the buffer allows; 0.5 is no buffer.
# max_change = 0.2         # The largest yearly change in the quota, while the stock is above the trigger.
"""
_PARTS = """# status_error = 1         # These two turn off the allowance for the model's own error.
# msy_error = 1

# [[parts]]                # A prior on r for the kind of fish. Or give resilience = "low", as FishBase does.
# part = "productivity"
# group = "gadids"         # Or flatfish, forage fish, invertebrates, rockfish, sharks and rays, tuna and billfish.
"""


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _history(case: Case) -> list[str]:
    question = '# How hard was it fished, before and during these records: "light", "moderate" or "heavy"?'
    if given := case.model_arguments.get("history"):
        return [f"history = {_toml(given)}        {question}"]
    return [f'# history = "moderate"   {question}'] if case.system(case.stock).scenarios else []


def _biology(case: Case, relative: Callable[[str | Path], str]) -> list[str]:
    if isinstance(given := case.model_arguments.get("biology"), str | Path):
        return [f"biology = {_toml(relative(given))}   # Natural mortality, weights and maturity by age."]
    if case.stock and MEAN_WEIGHT in case.stock.covariates:
        return ['# biology = "biology.csv"  # With this and model = "life-history", the mean weights are used too.']
    return []


def starter(case: Case, model: str | None, target: Path) -> str:
    """The text of a case file, to be saved as `target`, that reads the data just as `case` does."""
    reading = case.reading
    if reading is None or case.path.suffix.lower() == ".toml":
        raise InputError(f"{case.path}: `init` starts from a data file or folder. Copy a case file to change it.")

    def relative(path: str | Path) -> str:
        try:
            return Path(os.path.relpath(path, target.parent)).as_posix()
        except ValueError:  # On another drive.
            return Path(path).resolve().as_posix()

    read: dict[str, Any] = {"catch": reading.names("catch"), "index": reading.names("index") + reading.names("effort")}
    read = (read if reading.format == "wide" else {}) | case.read_options
    read |= {"join": [relative(path) for path in read["join"]]} if "join" in read else {}
    read |= {"configuration": False} if reading.names("settings") else {}
    read |= {"fleets": "separate"} if reading.stock.at_age and reading.stock.at_age.catches else {}
    model = relative(model) if model and model.lower().endswith(".py") else model or "default"
    options = case.ages.commented(case.stock, _toml)
    priors = ["# recruit_sd = { low = 0.052, high = 2.6 }"] if options else []
    for name, prior in () if options else case.system(case.stock).free.items():
        low, high = prior.quantile([0.025, 0.975]) if prior.family else (0, 1)
        priors.append(f"# {name if name.isidentifier() else _toml(name)} = {{ low = {low:.3g}, high = {high:.3g} }}")
    settings = _SETTINGS.replace("process_sd", "survival_sd").replace("0.3 BMSY", "Blim") if options else _SETTINGS
    if not options and "recruit_sd" in case.system(case.stock).parameters:
        settings = settings.replace("process_sd = 0.05", "recruit_sd = 0.6")
    lines = [
        "# Run with `fishstate assess` and this file's name. Every key is optional; paths are relative to this file.",
        f"data = {_toml(relative(case.path))}",
        f"model = {_toml(model)}         # `fishstate list` shows the others. A .py file is run as a script.",
        *_history(case),
        *_biology(case, relative),
        "",
        "[read]",
        *(f"{key} = {_toml(value)}" for key, value in read.items()),
        *(
            f"# The settings of {name} are written out under [ages], so are not read again."
            for name in reading.names("settings")
        ),
        *([f"# Not used: {_toml(unused)}. Add any to catch or index."] if (unused := reading.names("unused")) else []),
    ]
    return (
        "\n".join(lines)
        + "\n"
        + options
        + settings.format(priors="\n".join(priors), parts=_PARTS * (model == "default"))
    )
