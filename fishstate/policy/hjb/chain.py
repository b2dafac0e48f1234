"""The HJB equation of a diffusion with drift b and variance σ², by Kushner's Markov-chain approximation:

    δV = max over u ≥ 0 of  Π(B, u) + b V′ + ½ σ² V″

On a grid of spacing h the chain moves up at rate σ²/2h² + max(b, 0)/h, and down at σ²/2h² + max(−b, 0)/h.
Zero absorbs and the top reflects. The error is of first order in h. A round of policy iteration is one pass
up the grid, which improves the rule and eliminates, and one pass down, which substitutes back.

A yearly model enters through its diffusion limit: the mean and variance of one step.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, replace, symbol
from fishstate.compiler.plan import ROW
from fishstate.compiler.program import Program
from fishstate.core.model import keys
from fishstate.core.model.system import System, compute
from fishstate.policy.hjb.problem import CATCH, FASTEST, Problem, quadrature

_NEWTON_STEPS = 5


def _slope(expr: Expr, by: Expr = CATCH) -> Expr:
    return jacobian([expr], [by])[0, 0]


def _holding(drift: Expr, most: Expr) -> Expr:
    """The catch at which the drift changes sign."""
    slope, catch = _slope(drift), ZERO
    for _ in range(1 if _slope(slope) is ZERO else _NEWTON_STEPS):
        height, fall = replace([drift, -slope], {CATCH: catch})
        catch = fn.clip(catch + height / fn.maximum(fall, 1e-9), 0.0, 0.999999 * most)
    return catch


def coefficients(system: System) -> tuple[Any, ...]:
    """The biomass's yearly drift and variance, the catch rate that holds it still, and the largest rate."""
    (name,), biomass, length = system.states, system.expression("biomass"), system.step_length
    noiseless = {symbol(shock): 0.0 for shock in system.shocks}
    most = fn.minimum(replace([system.expression("available")], noiseless)[0] / length, FASTEST * biomass)
    if system.continuous:
        f, sigma = replace(map(system.expression, (keys.state(name).drift, keys.state(name).diffusion)), noiseless)
        slope = _slope(biomass, symbol(name))
        drift = slope * f + 0.5 * _slope(slope, symbol(name)) * sigma**2  # Itô's lemma
        return drift, (slope * sigma) ** 2, _holding(drift, most), most

    def change(shocks: dict[str, float], catch: Expr) -> Expr:
        return system.biomass(system.step({**shocks, "catch": catch * length})) - biomass

    # The noise is that of a step that ends where it began: in the limit, no step goes far.
    drift = change(dict.fromkeys(system.shocks, 0.0), CATCH) / length
    held = _holding(drift, most)
    (still,) = replace([drift * length], {CATCH: held})
    surprises = [(weight, change(shocks, held) - still) for weight, shocks in quadrature(system.shocks, 3)]
    bias = sum(weight * surprise for weight, surprise in surprises)
    variance = sum(weight * (surprise - bias) ** 2 for weight, surprise in surprises)
    drift += bias / length
    return drift, variance / length, _holding(drift, most), most


def _peak(hamiltonian: Expr, start: Expr, low: Any, high: Expr) -> Expr:
    """The best catch between two bounds, by Newton's method; where there is no curvature, a bound."""
    first = _slope(hamiltonian)
    second = _slope(first)
    quadratic = _slope(second) is ZERO
    # A utility such as log(catch) has no slope at zero, so approach zero by steps.
    catch = fn.clip(start if quadratic else fn.maximum(start, 1e-9 * high), low, high)
    for _ in range(1 if quadratic else _NEWTON_STEPS):
        rise, bend = replace([first, second], {CATCH: catch})
        step = fn.where(bend < 0, catch - rise / bend, fn.where(rise > 0, high, low))
        catch = fn.clip(step if quadratic else fn.maximum(step, catch / 8), low, high)
    return catch


def _improved(
    system: System, profit: Expr, h: Expr, before: Expr, above: Expr, below: Expr, improving: Expr
) -> list[Expr]:
    """The best catch, given value's slopes `above` and `below`, with its profit and the chain's rates."""
    drift, variance, held, most = coefficients(system)
    noiseless, length = {symbol(shock): 0.0 for shock in system.shocks}, system.step_length
    profit = replace([profit], noiseless | {CATCH: CATCH * length})[0] / length
    rest = profit + 0.5 * variance * (above - below) / h
    rising, falling = rest + drift * above, rest + drift * below
    upwind = fn.where(drift > 0, rising, falling)
    best, height = ZERO, replace([upwind], {CATCH: 0.0})[0]
    height = fn.where(fn.equal(height, height), height, -math.inf)
    for catch in (_peak(rising, before, 0.0, held), _peak(falling, before, held, most), fn.minimum(before, most)):
        (found,) = replace([upwind], {CATCH: catch})
        best, height = fn.where(found > height, catch, best), fn.where(found > height, found, height)
    best = fn.where(improving, best, fn.minimum(before, most))
    spread = 0.5 * variance / (h * h)
    rates = [spread + fn.maximum(drift, 0.0) / h, spread + fn.maximum(-drift, 0.0) / h]
    return [best, *replace([profit, *rates], {CATCH: best})]


def _program(system: System, profit: Expr, names: tuple[str, ...], lanes: int) -> Program:
    """Rows are the nodes above zero, and paths are draws."""
    program, (name,) = Program(lanes), system.states
    values = dict(zip(names, program.input("values", len(names), paths=True), strict=True))
    h, extinct = program.input("ends", 2, paths=True)
    discount, last = program.input("settings", 2)
    (state,) = program.series("state", 1, paths=True)
    lowest, improving = program.input("round", 2, paths=True)
    above, before = program.series("last", 2, paths=True)

    # A node's value is (earned + up × the next node's) / (up + lost). All terms are positive, so nothing
    # cancels, however far the rates exceed the discount.
    forward = program.loop({"slope": lowest, "lost": 1.0, "earned": extinct, "spill": 0.0})
    carry = forward.carry
    improved = _improved(system, profit, h, before, above, carry["slope"], improving)
    catch, flow, up, down = compute(improved, values | {name: state})
    lost = discount + down * carry["lost"]
    inner = fn.where(last > ROW, up, 0.0)
    scale = 1 / (lost + inner)
    earned = (flow + down * carry["earned"]) * scale
    own, onward, catch = forward.keep([earned, inner * scale, catch])
    end = forward.close({"slope": above, "lost": lost * scale, "earned": earned, "spill": up * h * scale})

    backward = program.loop({"value": 0.0, "spill": end["spill"]}, reverse=True)
    value = own + onward * backward.carry["value"]
    spill = fn.where(last > ROW, onward, 1.0) * backward.carry["spill"]
    backward.record("found", [value, catch, spill])
    backward.close({"value": value, "spill": spill})
    return program


class Chain:
    """Policy iteration on an even grid from zero to each draw's `top`."""

    refinement = 8  # How many times finer each grid is than the last.
    tolerance = 1e-10

    @staticmethod
    def grid(points: int) -> np.ndarray:
        return np.linspace(0, 1, points)

    @staticmethod
    def points(draws: int) -> int:
        return 16_385 if draws <= 16 else 1_025

    def __init__(self, problem: Problem, top: np.ndarray, points: int, draws: int) -> None:
        system, rate = problem.system, problem.discount_rate
        # The rate at which the limit of a yearly model has that model's own golden rule.
        discount = math.log1p(rate) if system.continuous else (1 / problem.discount_factor - 1) / system.step_length
        states = problem.states(top * self.grid(points))
        least = problem.profit_at(states[:, :1], 0.0)
        if not np.isfinite(least).all():  # As for log(catch): then extinction is merely very bad.
            least = problem.profit_at(states[:, :1], 1e-30 * top)
        self._extinct, self._h = least / system.step_length / discount + 0 * top, top / (points - 1)
        program = system.built(_program, problem.profit, tuple(problem.values), 16 if draws > 4 else 1)
        self._bound = program.bind(
            points - 1,
            values=problem.table,
            ends=np.hstack([self._h, self._extinct]),
            settings=[discount, points - 2],
            state=states[:, 1:, None],
            round=0.0,
            last=0.0,
        )

    def opening(self, value: np.ndarray, catch: np.ndarray) -> np.ndarray:
        """The value to start from, given a coarser grid's value and rule.

        An interpolated value has a stepped slope. With profit linear in catch, each step would open and close
        the fishery, and take a round to clear; so value the rule afresh.
        """
        return self.round(value, catch, improving=False)[0]

    def round(self, value: np.ndarray, catch: np.ndarray, improving: bool = True) -> np.ndarray:
        """The improved rule's value, its catch, and the discounted biomass that it spills over the top."""
        slope = (value[:, 1:] - value[:, :-1]) / self._h
        last = np.zeros((*slope.shape, 2))
        last[:, :-1, 0], last[..., 1] = slope[:, 1:], catch[:, 1:]
        self._bound.update(round=slope[:, :1] * [1, 0] + [0, improving], last=last)
        found = np.zeros((3, *value.shape))
        found[0, :, :1], found[..., 1:] = self._extinct, self._bound.run()["found"].transpose(2, 0, 1)
        return found
