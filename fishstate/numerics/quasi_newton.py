"""The algebra of BFGS within bounds, for many problems at once: a row for each.

One call of a kernel gives the values and gradients of hundreds of problems, so their searches go in step, which
SciPy's cannot. A `curvature` is minus the Hessian.
"""

import numpy as np

_EDGE = 1e-9


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", a, b)


def held_by_bounds(x: np.ndarray, direction: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The coordinates that stand on a bound, and that `direction` does not lead away from it."""
    return ((x <= lower + _EDGE) & (direction <= 0)) | ((x >= upper - _EDGE) & (direction >= 0))


def newton_steps(
    x: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The Newton step of the coordinates that no bound holds."""
    held, identity = held_by_bounds(x, gradient, lower, upper), np.eye(x.shape[1])
    ridge = 1e-12 * np.trace(curvature, axis1=1, axis2=2)[:, None, None] * identity
    for _ in range(4):
        reduced = np.where(held[:, :, None] | held[:, None, :], identity, curvature + ridge)
        steps = np.linalg.solve(reduced, np.where(held, 0.0, gradient)[..., None])[..., 0]
        blocked = held_by_bounds(x, steps, lower, upper)
        if not (blocked & ~held).any():
            break
        held |= blocked
    return steps


def learnt(curvature: np.ndarray, moved: np.ndarray, turned: np.ndarray, damped: bool = False) -> np.ndarray:
    """The curvature after a step that `moved` the point, and lowered the gradient by `turned`.

    A step that shows too little curvature is skipped or, if `damped`, counts in part (Powell's damping).
    """
    pushed = np.einsum("nij,nj->ni", curvature, moved)
    bend, expected = dot(moved, turned), dot(moved, pushed)
    if damped:
        trust = 0.8 * expected / np.maximum(expected - bend, 0.8 * expected)
        turned, bend = trust[:, None] * (turned - pushed) + pushed, trust * (bend - expected) + expected
    learns = (bend > 1e-6 * expected) & (expected > 0)
    for vector, scale in ((turned, bend), (pushed, -expected)):
        weight = learns / np.where(learns, scale, 1.0)
        curvature = curvature + weight[:, None, None] * vector[:, :, None] * vector[:, None, :]
    return curvature
