"""The manual sends SPiCT's draws to `diffusion-logistic`. Here that is held to SPiCT's published equation."""

import numpy as np
import pytest

import fishstate as fs

CASE = 'draws = "draws.csv"\nmodel = "diffusion-logistic"\n[[parts]]\npart = "estimated-shape"'


@pytest.mark.parametrize("n", [0.7, 2.0, 3.0])
def test_a_year_follows_pedersen_and_bergs_equation(tmp_path, n):
    msy, K, sdb, biomass, catch = 100.0, 1000.0, 0.3, 400.0, 60.0
    r = msy * n ** (n / (n - 1)) / K
    (tmp_path / "draws.csv").write_text(f"r,K,shape,process_sd,biomass\n{r},{K},{n},{sdb},{biomass}\n")
    (tmp_path / "case.toml").write_text(CASE)
    fit, rng, paths = fs.case(tmp_path / "case.toml").fit(), np.random.default_rng(0), 100_000
    assert fit.estimates()["msy"]["estimate"] == pytest.approx(msy, rel=1e-3)

    log_b, dt = np.full(paths, np.log(biomass)), 1 / 64
    for _ in range(64):
        b = np.exp(log_b)
        growth = r / (n - 1) * (1 - (b / K) ** (n - 1))
        log_b += (growth - catch / b - sdb**2 / 2) * dt + sdb * np.sqrt(dt) * rng.standard_normal(paths)
    shocks = {name: rng.standard_normal(paths) for name in fit.system.shocks}
    ours = np.log(fit.system.step(fit.present() | shocks | {"catch": catch})["B"])
    # Without its drift of sdb²/2, the mean would be 0.045 higher.
    assert (ours.mean(), ours.std()) == pytest.approx((log_b.mean(), log_b.std()), abs=0.008)
