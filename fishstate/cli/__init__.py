"""The `fishstate` command. Modules here import the numerical libraries only inside the commands that need them."""

import os
from typing import Annotated

import typer

from fishstate.cli import assessing, comparing, deciding, doctor, evaluating, importing, preparing
from fishstate.cli.command import register
from fishstate.support.process import collect_seldom

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from fishstate import __version__

        typer.echo(f"fishstate {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Stock assessment from catches and surveys to a quota rule. Start with: fishstate assess albacore

    SOURCE is a data file or folder, a case file (.toml), a bundled case's name or a saved fit (.nc).

    Exit status: 0 done; 2 input refused; 3 results written, but a fit failed or did not converge.
    """


for _command in (
    assessing.assess,
    preparing.check,
    assessing.fit,
    importing.import_,
    assessing.diagnose,
    deciding.policy,
    deciding.advise,
    deciding.voi,
    deciding.monitor,
    comparing.scenarios,
    comparing.sensitivity,
    evaluating.evaluate,
    deciding.apply,
    assessing.batch,
    assessing.reproduce,
    preparing.simulate,
    preparing.init,
    preparing.list_,
    doctor.doctor,
):
    register(app, _command)


def main() -> None:
    # The matrices are tiny; BLAS threads would only spin on the cores that the samplers need.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    collect_seldom()
    app(prog_name="fishstate")
