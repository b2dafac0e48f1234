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
    """Compute a study afresh, with its published figures beside the results."""
    if study not in STUDIES:
        raise unknown("study", study, STUDIES)
    return import_module(f"fishstate.studies.{study.replace('-', '_')}").run(seed)
