"""The filter of a model that was fitted here, which knows how each fleet sees each age, and with what error.

Its state holds the model's states in two years running, since an assessment has some surveys of the year after its
last catch; and the parameters, such as catchabilities, since their doubt is part of the stock's. It is linearised about
the fitted past and run through that, which gives today's covariance. The years to come are like the last ones.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fishstate.ages.evaluation.sampling import fleets_of, samplings
from fishstate.ages.precision.filter import Filter, Information, compared, is_unchanged, updated
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import replace as substitute
from fishstate.compiler.expression import symbol
from fishstate.core.data.ages import is_catch
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.model.correlated import correlated_scores
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System
from fishstate.core.model.vectors import RECENT_YEARS
from fishstate.core.results.family import Rhythm
from fishstate.core.results.fit import Fit
from fishstate.diagnostics.linearised import FittedPath
from fishstate.policy.loop.assessment import ASSESSMENT, REASSESSED, Precision
from fishstate.policy.loop.departure import creep_of
from fishstate.policy.loop.operating_model import OperatingModel

_FIRST_SD = 10.0  # Of the first states: as good as flat.
_NUDGE = 1e-4
_RECENT = slice(-1 - RECENT_YEARS, -1)  # The last years with a catch.


def assessed_surveys(system: System, stock: Stock) -> dict[str, Rhythm]:
    """Those that have not ended. There are none if the model is also fitted to series that the filter cannot see."""
    kinds = {seen.kind for seen in system.observations.values() if seen.is_data}
    if REASSESSED not in system.operating.equations or not kinds <= {"element", "index"}:
        return {}
    going_on = samplings(system, data_columns(system, stock), 1)
    return {name: Rhythm(one.last, one.every) for name, one in going_on.items() if not is_catch(name)}


@lru_cache(maxsize=4)
def precision(om: OperatingModel) -> Precision | None:
    """None if the surveys go on as they have been. `survey_noise` and `survey_interval` act on the whole assessment."""
    noise = om.management.survey_noise
    if not (noise and om.rhythms and om.fit.origin):
        return None
    usual = {
        name: made for name, made in om.usual_calendars(om.management.survey_interval).items() if name in om.rhythms
    }
    coming = {name: made / om.noises[name] ** 2 for name, made in om.calendars.items() if name in om.rhythms}
    # The creep of the whole assessment, where one is given, stands for that of its surveys.
    creep = {} if creep_of(om.fit, ASSESSMENT) else {name: creep_of(om.fit, name) for name in coming}
    if is_unchanged(usual, coming, creep):
        return None
    model = filter_of(om.fit.origin, bool(om.management.interim))
    return compared(om, model.errors(om.steps, usual, {}), model.errors(om.steps, coming, creep), noise)


@lru_cache(maxsize=4)
def filter_of(fit: Fit, has_interim: bool) -> Filter:
    """With an interim year, the stand-in is of the stock in the year after the last catch."""
    system, path, latent = fit.system, FittedPath(fit), fit.system.built(Latent)
    count, parameters = len(latent.z), np.array([symbol(name) for name in system.free], dtype=object)
    by, size = np.concatenate([latent.z, parameters]), 2 * count + len(parameters)
    # The state is last year's states, this year's, and the parameters. These pick out one year's and the parameters.
    this_year = np.eye(size)[count:]
    last_year = np.delete(np.eye(size), np.s_[count : 2 * count], axis=0)

    moves, shocks = (path.by_year(jacobian(latent.following, one)) for one in (by, latent.shocks))
    transitions, noises = np.tile(np.eye(size), (len(moves), 1, 1)), np.zeros((len(moves), size, size))
    transitions[:, :count], transitions[:, count : 2 * count] = this_year[:count], moves @ this_year
    noises[:, count : 2 * count, count : 2 * count] = shocks @ shocks.swapaxes(1, 2)

    samples = {fleet: _samples(path, names, by, moves) for fleet, names in fleets_of(system).items()}
    today = np.diag(np.square([0.0] * count + [_FIRST_SD] * count + _prior_sds(path)))
    for year in range(len(moves)):
        if year:
            today = transitions[year - 1] @ today @ transitions[year - 1].T + noises[year - 1]
        told = sum((own[year].matrix for own in samples.values() if year in own), np.zeros((len(by), len(by))))
        today = updated(today, this_year.T @ told @ this_year)

    going_on, usual = samplings(system, path.columns, 1), {}
    for fleet, sampling in going_on.items():
        recent, rows = list(samples[fleet].values())[-RECENT_YEARS:], this_year if sampling.early else last_year
        matrix, pull = (np.mean(part, axis=0) for part in zip(*recent, strict=True))
        usual[fleet] = Information(rows.T @ matrix @ rows, pull @ rows)

    (biomass,) = substitute([system.expression("biomass")], {symbol(k): x for k, x in latent.natural(latent.z).items()})
    ssb = (path.by_year(jacobian([biomass], by)[0]) / path.by_year([biomass]))[_RECENT].mean(axis=0)
    rows = this_year if has_interim else last_year
    states = {name: row for name, row in zip(system.states, rows, strict=False) if name not in system.fit_only}
    return Filter(
        transition=transitions[_RECENT].mean(axis=0),
        noise=noises[_RECENT].mean(axis=0),
        catch=sum((one.matrix for fleet, one in usual.items() if is_catch(fleet)), np.zeros((size, size))),
        surveys={fleet: one for fleet, one in usual.items() if not is_catch(fleet)},
        assessed={ASSESSMENT: ssb @ rows, **states},
        today=today,
        early=frozenset(fleet for fleet, sampling in going_on.items() if sampling.early),
        lead=int(has_interim),
    )


def _samples(path: FittedPath, names: list[str], by: np.ndarray, moves: np.ndarray) -> dict[int, Information]:
    """What one fleet's series told of the symbols `by`, in each year in which any was seen."""
    system, latent = path.system, path.system.built(Latent)
    means = [latent.means[name] for name in names]
    slopes = path.by_year(jacobian(means, by)) + path.by_year(jacobian(means, latent.z_next)) @ moves
    rises = np.where([system.observations[name].log for name in names], 1.0, path.by_year(means))
    information = np.array([system.observations[name].error.information for name in names])
    sds = path.by_year([latent.sds[name] for name in names]) / np.sqrt(information)
    # The correlated errors that come of each independent one are a root of their correlations.
    unit = np.eye(len(names))[..., None] + np.zeros(len(sds))
    values = path.values | latent.natural(path.states.T)
    roots = np.array(list(correlated_scores(system, dict(zip(names, unit, strict=True)), values).values()))
    seen, found = np.column_stack([path.columns[keys.series(name).seen] for name in names]) > 0, {}
    for year in np.flatnonzero(seen.any(axis=1)):
        root, own = (sds[year, :, None] * roots[..., year])[seen[year]], slopes[year, seen[year]]
        weighted = np.linalg.solve(root @ root.T, own).T
        found[int(year)] = Information(weighted @ own, weighted @ rises[year, seen[year]])
    return found


def _prior_sds(path: FittedPath) -> list[float]:
    """Of each free parameter in its own units, about its fitted value."""
    return [
        float(prior.natural(prior.unbounded(path.values[name]) + _NUDGE) - path.values[name]) / _NUDGE * prior.spread
        for name, prior in path.system.free.items()
    ]
