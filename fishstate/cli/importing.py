"""The command that starts from an accepted assessment: import."""

from pathlib import Path
from typing import Annotated

import typer

from fishstate.cli import views
from fishstate.cli.command import Answer, Seed, option


def import_(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="The folder of a run, or its Report.sso. It may be gzipped.")
    ],
    out: Annotated[Path | None, option("Save the fit in this NetCDF file.", metavar="FILE.nc")] = None,
    fbar: Annotated[str | None, option("The ages of the mean F.", metavar="2-4", show_default="the run's")] = None,
    seed: Seed = 1,
) -> Answer:
    """Turn a run of Stock Synthesis into a fit, and check it against the run."""
    from fishstate.ages.imports.importing import import_assessment
    from fishstate.readers.formats.synthesis.files import RunFiles
    from fishstate.support.wording import argument
    from fishstate.workflows.outputs import check_outputs, fit_record

    check_outputs([out] if out else [], filter(None, RunFiles.at(run)))
    fit = import_assessment(run, fbar, seed)
    closing = "Nothing was saved. Give --out fit.nc, and then that file to `fishstate advise`."
    if out:
        fit.save(out)
        closing = f"Saved {out}. Next: fishstate advise {argument(str(out))}"
    return Answer(fit_record(fit), [*views.fits({fit.method: fit}, fit), closing])
