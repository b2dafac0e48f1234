"""HJB beside SOPS on models with several states: what each rule earns on the same paths, and the cost of finding it."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import fishstate as fs

CASES = ("hake-two-stage", "cod-aggregate-ar2", str(Path(__file__).with_name("two_species") / "two_species.toml"))


def solved(source: str, saved: Path, solver: str) -> tuple[float, ...]:
    """The value, the risk, the CPU seconds, and the process's peak gigabytes."""
    case, fit, start = fs.case(source), fs.load(saved), time.process_time()
    policy = fs.optimise(fit, solver, case.economics, case.management)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return policy.value, policy.risk, time.process_time() - start, peak


def main() -> None:
    print(
        "| Case | HJB's value, of SOPS's | Risk, HJB and SOPS | CPU seconds, HJB and SOPS | GB, HJB |\n"
        + "|---" * 5
        + "|"
    )
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for source in sys.argv[1:] or CASES:
            fs.case(source).fit().save(saved := Path(folder, "fit.nc"))
            hjb, sops = (pool.submit(solved, source, saved, solver).result() for solver in ("hjb", "sops"))
            print(
                f"| `{Path(source).stem}` | {hjb[0] / sops[0]:.1%} | {hjb[1]:.1%}, {sops[1]:.1%} | "
                f"{hjb[2]:.0f}, {sops[2]:.0f} | {hjb[3]:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
