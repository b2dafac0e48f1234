import numpy as np

from fishstate.policy.sops.search import differenced, maximise


def test_a_wide_search_finds_each_top_and_spends_nothing_on_a_problem_that_is_done():
    tops, runs = np.array([[1.0, 1.0], [3.0, 0.25]]), np.zeros(2)

    def height(points, wanted):
        runs[wanted] += 1
        return np.where(wanted, 10 - ((points - tops) ** 2 @ [1, 3]), np.nan)

    lower, upper = np.zeros(2), np.full(2, np.inf)
    objective = differenced(height, lower, upper)
    found = maximise(objective, np.ones((2, 2)), lower, upper, np.eye(2), tolerance=1e-6, budget=50)
    np.testing.assert_allclose(found.points, tops, atol=0.02)
    assert runs[0] <= 6 < runs[1] / 2
