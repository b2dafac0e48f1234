import subprocess
import sys

import numpy as np
import pytest

from fishstate.compiler import functions as fn
from fishstate.compiler import kernel
from fishstate.compiler.plan import ROW
from fishstate.compiler.program import Program


def finite_differences(bound, point):
    steps = 1e-6 * np.eye(len(point))
    value = bound.value_and_gradient
    return np.array([value(point + step)[0] - value(point - step)[0] for step in steps]) / 2e-6


def harvest(lanes):
    program = Program(lanes)
    rates = program.unknowns(4)
    (start,) = program.input("start", 1, paths=True)
    (shock,) = program.series("shock", 1, paths=True)
    loop = program.loop({"stock": start * fn.exp(rates[0]), "value": 0.0})
    stock = loop.carry["stock"]
    catch = rates[fn.floor(2 * stock)] * stock
    loop.record("catch", [catch])
    following = fn.sqrt(stock - catch) * fn.exp(shock)
    end = loop.close({"stock": following, "value": loop.carry["value"] + 0.9**ROW * fn.log(catch)})
    program.objective = end["value"] + end["stock"]
    program.output("value", [program.objective])
    return program


def harvest_by_numpy(rates, start, shock):
    stock, value = start[:, 0] * np.exp(rates[0]), 0
    for t in range(shock.shape[1]):
        catch = rates[np.clip(np.floor(2 * stock).astype(int), 0, 3)] * stock
        value += 0.9**t * np.log(catch)
        stock = np.sqrt(stock - catch) * np.exp(shock[:, t, 0])
    return value + stock


def harvest_data(paths, rows=7):
    rng = np.random.default_rng(0)
    return {"start": rng.uniform(0.1, 3, (paths, 1)), "shock": rng.normal(0, 0.3, (paths, rows, 1))}


RATES = np.array([0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize("lanes", [1, 4, 16])
def test_a_loop_and_its_gradient(lanes):
    data = harvest_data(37)
    bound = harvest(lanes).bind(7, **data)
    expected = harvest_by_numpy(RATES, **data)
    np.testing.assert_allclose(bound.run(RATES)["value"][:, 0], expected, rtol=1e-12)
    value, gradient = bound.value_and_gradient(RATES)
    assert value == pytest.approx(expected.mean(), rel=1e-12)
    np.testing.assert_allclose(gradient, finite_differences(bound, RATES), rtol=1e-6)


def test_each_share_of_the_paths_can_have_its_own_point():
    data, points = harvest_data(64), np.array([RATES, RATES / 2])
    values, gradients = harvest(16).bind(7, **data).value_and_gradient(points)
    alone = harvest(16).bind(7, **{k: v[32:] for k, v in data.items()}).value_and_gradient(points[1])
    assert values[1] == pytest.approx(alone[0])
    np.testing.assert_allclose(gradients[1], alone[1])


@pytest.mark.parametrize("wanted", [[1, 0, 1, 1], [0, 1, 0, 0], [0, 0, 0, 0]])
def test_only_the_wanted_points_are_run(wanted):
    bound, points = harvest(16).bind(50, **harvest_data(2048, 50)), np.outer([1, 0.9, 0.8, 0.7], RATES)
    paths = np.repeat(wanted, 512) > 0
    for whole, part in zip(bound.run(points).values(), bound.run(points, np.array(wanted) > 0).values(), strict=True):
        np.testing.assert_array_equal(part[paths], whole[paths])
        assert np.isnan(part[~paths]).all()


def test_threads_change_no_bit(monkeypatch):
    bound = harvest(16).bind(50, **harvest_data(2001, 50))
    results = []
    for threads in "13":
        monkeypatch.setenv("FISHSTATE_THREADS", threads)
        results.append(np.append(*bound.value_and_gradient(RATES)))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("lanes", [1, 8])
def test_gradients_pass_through_kept_values_reversed_loops_and_lane_means(lanes):
    program = Program(lanes)
    a, b = program.unknowns(2)
    (x,) = program.unknown_series(1)
    (noise,) = program.series("noise", 1, paths=True)
    first = program.loop(a)
    kept = first.keep(fn.sin(first.carry * x + noise))
    end = first.close(0.5 * fn.lane_mean(first.carry * noise) + b * x)
    second = program.loop(end, reverse=True)
    again = second.keep(second.carry * kept)
    end = second.close(fn.cos(second.carry) + kept * a)
    third = program.loop(end * b)
    program.objective = third.close(0.7 * third.carry + again * kept + x**2)
    rng = np.random.default_rng(1)
    bound, point = program.bind(5, noise=rng.normal(size=(8, 5, 1))), rng.normal(size=7)
    np.testing.assert_allclose(bound.value_and_gradient(point)[1], finite_differences(bound, point), atol=1e-8)


def test_vector_exp_and_log_match_the_c_library():
    program = Program(16)
    (x,) = program.input("x", 1, paths=True)
    program.output("y", [fn.exp(x), fn.log(x)])
    special = [0, 1, -1, np.inf, -np.inf, np.nan, 800, -800, 1 + 1e-12]
    x = np.concatenate([special, np.linspace(-700, 700, 5001), np.geomspace(1e-300, 1e300, 5001)])
    with np.errstate(all="ignore"):
        expected = np.column_stack([np.exp(x), np.log(x)])
    np.testing.assert_allclose(program.bind(0, x=x[:, None]).run()["y"], expected, rtol=7e-16)


def test_a_lookup_never_leaves_its_table():
    program = Program(4)
    table, (index,) = program.input("table", 3, paths=True), program.input("index", 1, paths=True)
    program.output("y", [table[index]])
    bound = program.bind(0, table=np.arange(12.0).reshape(4, 3), index=[[-5], [1], [1e30], [np.nan]])
    assert bound.run()["y"][:, 0].tolist() == [0, 4, 8, 11]


def scaled(factor):
    program = Program()
    program.output("y", [factor * program.unknowns(1)[0]])
    return program.bind(0).run([2.0])["y"].item()


def test_the_cache_follows_the_equations_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("FISHSTATE_CACHE", str(tmp_path))
    monkeypatch.setattr(kernel, "_LOADED", {})
    assert (scaled(3), scaled(4)) == (6, 8)
    first, second = tmp_path.iterdir()
    whole = first.read_bytes()
    first.write_bytes(whole[:-9])
    second.write_bytes(whole)
    monkeypatch.setattr(kernel, "_LOADED", {})
    assert (scaled(3), scaled(4)) == (6, 8)
    assert first.read_bytes() == whole

    monkeypatch.setattr(kernel, "_LOADED", {})
    monkeypatch.setattr(kernel, "_compile", None)
    assert scaled(3) == 6


def test_two_runs_share_a_cold_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FISHSTATE_CACHE", str(tmp_path))
    script = "from tests.compiler.test_programs import scaled; print([scaled(k) for k in range(2, 12)])"
    runs = [subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) for _ in "ab"]
    assert {run.communicate()[0].strip() for run in runs} == {str([2.0 * k for k in range(2, 12)])}
    assert len(list(tmp_path.iterdir())) == 10
