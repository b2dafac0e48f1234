"""Running JAGS and TMB."""

import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np

import fishstate as fs
from fishstate.core.model.system import System

_HERE = Path(__file__).parent
_MONITORED = ("K", "r", "inverse_q", "process_precision", "index_precision")


def _dump(path: Path, values: dict[str, Any]) -> None:
    def text(value: Any) -> str:
        return f'"{value}"' if isinstance(value, str) else f"c({', '.join(map(repr, np.ravel(value).tolist()))})"

    path.write_text("".join(f"`{name}` <- {text(value)}\n" for name, value in values.items()))


def jags(stock: fs.Stock, folder: Path, seed: int, iterations: int = 60_000) -> tuple[float, dict[str, np.ndarray]]:
    """Seconds on one core, warm-up included, and four chains of draws."""
    index = stock.indices["cpue"].value
    _dump(folder / "data.R", {"N": len(index), "catch": stock.catch, "index": index})
    script = [f'model in "{_HERE / "albacore.jags"}"', 'data in "data.R"', "compile, nchains(4)"]
    for chain in range(1, 5):
        start = {"K": 270.0, "r": 0.3, "inverse_q": 4.0, "P": np.append(index, index[-1]) / 65}
        _dump(
            folder / f"start{chain}.R", start | {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": 4 * seed + chain}
        )
        script.append(f'parameters in "start{chain}.R", chain({chain})')
    script += ["initialize", "update 2000", *(f"monitor {name}, thin(10)" for name in _MONITORED)]
    (folder / "script").write_text("\n".join([*script, f"update {iterations}", "coda *", "exit", ""]))
    began = time.perf_counter()
    subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
    seconds = time.perf_counter() - began
    chains = np.array([np.loadtxt(folder / f"CODAchain{chain}.txt")[:, 1] for chain in range(1, 5)])
    spans = (line.split() for line in (folder / "CODAindex.txt").read_text().splitlines())
    return seconds, {name: chains[:, int(first) - 1 : int(last)] for name, first, last in spans}


def tmb(system: System, stock: fs.Stock, folder: Path) -> list[float]:
    """MSY, the standard error of log r, and the seconds that one fit takes."""
    priors = {key: [float(getattr(p, key)) for p in system.free.values()] for key in ("penalised", "centre", "spread")}
    return _run_tmb("schaefer", priors | {"landed": stock.catch, "index": stock.indices["cpue"].value}, folder)


def tmb_by_age(inputs: dict[str, Any], folder: Path) -> list[float]:
    """The negative log likelihood, the standard error of the last log SSB, and the CPU seconds of one fit."""
    return _run_tmb("ages", inputs, folder)


def tmb_refits_by_age(inputs: dict[str, Any], folder: Path) -> list[float]:
    """The negative log likelihood of the last refit, and the mean CPU seconds of one."""
    return _run_tmb("ages", inputs, folder, "age_refits", 2)


def tmb_refits(system: System, past: int, landed: np.ndarray, index: np.ndarray, folder: Path) -> list[float]:
    """For each row of records, MSY after a refit in every year beyond the `past`; then the CPU seconds of one refit."""
    priors = {key: [float(getattr(p, key)) for p in system.free.values()] for key in ("penalised", "centre", "spread")}
    inputs = priors | {"landed": landed, "index": index, "past": past, "replicates": len(landed)}
    return _run_tmb("schaefer", inputs, folder, "refits", len(landed) + 1)


def _run_tmb(model: str, inputs: dict[str, Any], folder: Path, script: str = "", figures: int = 3) -> list[float]:
    if not (folder / f"{model}.cpp").exists():
        shutil.copy(_HERE / f"{model}.cpp", folder)
        compiling = ["Rscript", "-e", f'TMB::compile("{model}.cpp", "-O2")']
        subprocess.run(compiling, cwd=folder, check=True, capture_output=True)
    _dump(folder / "inputs.R", inputs)
    running = ["Rscript", str(_HERE / f"{script or model}.R")]
    output = subprocess.run(running, cwd=folder, check=True, capture_output=True, text=True)
    return [float(number) for number in output.stdout.split()[-figures:]]
