"""What all commands share: the options that say how to read a source, `--json`, refusals and exit status."""

import inspect
import sys
from collections.abc import Callable, Collection
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishstate.cli import terminal
from fishstate.support.errors import InputError
from fishstate.support.wording import routine

if TYPE_CHECKING:
    from fishstate.workflows.cases.case import Case

REFUSED, NOT_CONVERGED = 2, 3


def option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, **settings)


Source = Annotated[
    str, typer.Argument(metavar="SOURCE", help="Data file or folder, case file, bundled case or saved fit.")
]
Method = Annotated[
    str | None, option("The estimator: ekf, ks, laplace or bayes.", metavar="NAME", show_default="bayes")
]
Seed = Annotated[int, option("Seed of all random numbers.", min=0, metavar="N")]
Scheduler = Annotated[str | None, option("A Dask scheduler to use, not a local cluster.", metavar="ADDRESS")]
Workers = Annotated[int | None, option("Local worker processes.", min=1, max=512, show_default="one a core")]
_JSON = Annotated[bool, option("Print one JSON object instead of tables.", "--json")]


@dataclass(frozen=True)
class Sources:
    """The options that apply to any source. A command that has an argument of this type gets them all."""

    model: Annotated[
        str | None, option("A bundled model or a .py file, which is run.", metavar="NAME", show_default="default")
    ] = None
    sampler: Annotated[
        str | None, option("For bayes: builtin, or pymc to run pm.sample.", metavar="NAME", show_default="builtin")
    ] = None
    fbar: Annotated[str | None, option("For a model by age, the ages of the mean F.", metavar="2-4")] = None
    history: Annotated[
        str | None, option("How hard the stock has been fished: light, moderate or heavy.", metavar="LEVEL")
    ] = None
    biology: Annotated[str | None, option("For life-history: M, weights and maturity by age.", metavar="FILE")] = None
    year: Annotated[str | None, option("The year column.", metavar="COLUMN")] = None
    catch: Annotated[list[str] | None, option("The catch column; repeat to add several.", metavar="COLUMN")] = None
    index: Annotated[list[str] | None, option("An index column; repeat for several.", metavar="COLUMN")] = None
    covariate: Annotated[list[str] | None, option("A column to keep as a covariate; repeats.", metavar="COLUMN")] = None
    join: Annotated[list[str] | None, option("A file whose columns join by year; repeats.", metavar="FILE")] = None
    timing: Annotated[
        list[str] | None, option("An index's time of year, as survey=0.75; repeats.", metavar="INDEX=X")
    ] = None
    format: Annotated[
        str | None,
        option(
            "wide, long, jabba, lowestoft, sag, aspic, asap, spict or at-age.", metavar="NAME", show_default="detected"
        ),
    ] = None
    stock: Annotated[str | None, option("The stock to take from a many-stock table.", metavar="NAME")] = None
    by: Annotated[str | None, option("The column that names the stocks.", metavar="COLUMN")] = None
    decimal: Annotated[str | None, option("The decimal mark, where the file does not settle it.", metavar="MARK")] = (
        None
    )
    sheet: Annotated[list[str] | None, option("A workbook's sheet; repeat to join several.", metavar="NAME")] = None
    range: Annotated[list[str] | None, option("A table's cells, as Catch!B41:E70; repeats.", metavar="CELLS")] = None
    encoding: Annotated[str | None, option("The encoding of text that is not UTF-8.", metavar="NAME")] = None
    errors: Annotated[
        str | None, option("The standard errors' scale: log, absolute, percent or variance.", metavar="SCALE")
    ] = None
    first_year: Annotated[int | None, option("Leave out earlier years.", metavar="YEAR")] = None
    last_year: Annotated[int | None, option("Leave out later years.", metavar="YEAR")] = None
    unknown_catch: Annotated[bool, option("Have blank catches estimated, not refused.", "--unknown-catch")] = False

    def case(self, source: str) -> "Case":
        from fishstate.workflows.cases.case import case

        read = {name: value or None for name, value in asdict(self).items()}
        read |= {"covariates": read.pop("covariate"), "timing": assignments(self.timing, "--timing") or None}
        self.opened.append(found := case(source, **read))
        return found

    @cached_property
    def opened(self) -> "list[Case]":
        return []

    @property
    def notes(self) -> set[str]:
        """The routine notes on those data that were read."""
        stocks = filter(None, (vars(case).get("stock") for case in self.opened))
        return {note for stock in stocks for note in routine(stock.warnings)}


def assignments(texts: list[str] | None, flag: str) -> dict[str, float]:
    """The numbers in repeated options of the form NAME=NUMBER."""
    found = {}
    for text in texts or ():
        name, _, number = text.rpartition("=")
        try:
            found[name] = float(number if name else "")
        except ValueError:
            raise InputError(f"{flag} {text}: write a name, an equals sign and a number, as in name=0.5.") from None
    return found


@dataclass(frozen=True)
class Answer:
    """A command's result: its JSON `record`, what to `show` a person, and whether its fit converged.

    The record's warnings are printed last, but for those that `show` has `said`. If it `folds_notes`, the routine
    notes from reading the data are only counted.
    """

    record: dict[str, Any]
    show: list[str | terminal.Table] = field(default_factory=list)
    converged: bool = True
    said: Collection[str] = ()
    folds_notes: bool = True


def register(app: typer.Typer, command: Callable[..., Answer]) -> None:
    own = dict(inspect.signature(command).parameters)
    shared = dict(inspect.signature(Sources).parameters) if own.pop("sources", None) else {}
    shared = {name: parameter for name, parameter in shared.items() if name not in own}  # As `simulate --history`.

    def run(as_json: bool, **arguments: Any) -> None:
        if shared:
            arguments["sources"] = Sources(**{name: arguments.pop(name) for name in shared})
        try:
            # Whatever a user's model file prints must not get into the JSON.
            with terminal.showing_progress(), redirect_stdout(sys.stderr):
                answer = command(**arguments)
        except (InputError, MemoryError) as error:
            message = str(error) if isinstance(error, InputError) else "memory ran out. Ask for fewer draws or paths."
            terminal.complain(f"fishstate: {message}")
            if as_json:
                _print_json({"error": message})
            raise typer.Exit(REFUSED) from None
        if as_json:
            _print_json(answer.record)
        else:
            warnings = [w for w in answer.record.get("warnings", ()) if w not in answer.said]
            notes = arguments["sources"].notes if shared and answer.folds_notes else set()
            terminal.show(answer.show, warnings, notes)
        raise typer.Exit(0 if answer.converged else NOT_CONVERGED)

    as_json = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_JSON)
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own.values(), as_json, *shared.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    app.command(command.__name__.rstrip("_"), help=command.__doc__)(run)


def _print_json(record: dict[str, Any]) -> None:
    from fishstate.workflows.outputs import to_json

    typer.echo(to_json(record | {"warnings": list(dict.fromkeys(record.get("warnings", ())))}))
