"""The published studies, recomputed. Each module has `run(seed) -> Reproduction`."""

from importlib import import_module

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.studies.reproduction import Reproduction
from fishstate.support.errors import unknown

STUDIES = {
    "albacore": "Meyer and Millar (1999): a Bayesian Schaefer model",
    "cod-forecasts": "Moxnes: what an environmental forecast is worth",
    "cod-sensitivity": "Moxnes (2002): aggregate against cohort model",
    "cod-sde": "Kugarajh, Sandal and Berge (2003): a diffusion model, KS estimation and HJB",
    "forecast-response": "Miller and others (2019): harvest response to a forecast",
    "halibut": "Berck and Johns (1985): Kalman filter, quota rule and value of information",
}


def reproduce(study: str, seed: int = DEFAULT_SEED) -> Reproduction:
    """Compute a published study afresh, and set its figures beside the results.

    Parameters
    ----------
    study
        One of these:

        - "albacore": Meyer and Millar's (1999) Bayesian Schaefer model.
        - "cod-forecasts": Moxnes on what an environmental forecast is worth.
        - "cod-sensitivity": Moxnes (2002) on an aggregate against a cohort model.
        - "cod-sde": Kugarajh, Sandal and Berge's (2003) diffusion model, with KS estimation and HJB.
        - "forecast-response": Miller and others (2019) on how the harvest responds to a forecast.
        - "halibut": Berck and Johns's (1985) Kalman filter, quota rule and value of information.
    seed
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Reproduction
        Its `rows` have each figure as published and as computed.

    Examples
    --------
    >>> import fishstate as fs
    >>> study = fs.reproduce("albacore")
    >>> published = {row.key: row.published for row in study.rows}
    >>> published["msy.mean"], round(study["msy.mean"])
    (19.26, 19)
    """
    if study not in STUDIES:
        raise unknown("study", study, STUDIES)
    return import_module(f"fishstate.studies.{study.replace('-', '_')}").run(seed)
