"""The flags of `assess` and `advise` that stand in for keys of a case's `[policy]` table."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from fishstate.cli.command import option

if TYPE_CHECKING:
    from fishstate.workflows.cases.case import Case

Advised = Annotated[
    str | None,
    option(
        "The rule to advise: precautionary, optimised, ices, fmsy, or one of the case's.",
        "--advice",
        "--rule",
        metavar="NAME",
        show_default="precautionary",
    ),
]
MaxRisk = Annotated[
    float | None,
    option("The largest chance of being under the limit.", "--max-risk", "--risk", metavar="X", show_default="0.05"),
]
MaxChange = Annotated[
    float | None, option("The largest change from one quota to the next, as a share.", metavar="X", show_default="0.2")
]
Interim = Annotated[
    list[float] | None, option("The catch assumed in a year between the data and the advice; repeats.", metavar="CATCH")
]
LastQuota = Annotated[float | None, option("The last quota, which the cap on change counts from.", metavar="CATCH")]
PStar = Annotated[
    float | None, option("The chance of overfishing that the buffer allows.", metavar="X", show_default="0.45")
]
KobeCatch = Annotated[
    list[float] | None, option("A constant catch for a row of the Kobe II matrix; repeats.", metavar="CATCH")
]


def managed(case: "Case", **flags: Any) -> "Case":
    """The case, with the flags that were given in place of its own settings."""
    from fishstate.workflows.cases.settings import checked_advice

    given = {name: value for name, value in flags.items() if value not in (None, [])}
    case.management = checked_advice(replace(case.management, **given))
    return case
