"""SAM's six configurations of three real stocks, whose files are read where they lie."""

import os
from functools import cache
from pathlib import Path

import pytest

import fishstate as fs

FOLDER = Path(os.environ.get("FISHSTATE_OUTSIDE_DATA", "absent")) / "lowestoft"
needs_data = pytest.mark.skipif(not FOLDER.is_dir(), reason="FISHSTATE_OUTSIDE_DATA is not set")


def _shared(*groups):
    return {"q": list(groups), "power": list(groups), "variance": "predicted"}


CONFIGURATIONS = {
    ("north_sea_cod", "default"): {"fbar": "4-6"},
    ("north_sea_cod", "example"): {
        "fbar": "2-4",
        "f": "each",
        "f_sd": ["2+"],
        "catch_multipliers": "1993-2005",
        "catch": {"sd": ["3+"]},
        "surveys": {"*": {"q": "each", "sd": ["2+"]}},
    },
    ("nea_haddock", "default"): {"fbar": "6-11"},
    ("nea_haddock", "example"): {
        "fbar": "4-7",
        "f": ["9+"],
        "f_sd": ["4+"],
        "catch": {"variance": "predicted"},
        "surveys": {
            "RU-BTr-Q4": _shared("3-4", "5-7"),
            "BS-NoRU-Q1(Aco)": _shared("4-5", "6-8"),
            "BS-NoRu-Q1 (BTr)": _shared("4-5", "6-8", "9"),
            "FLT007: Eco-NoRu-Q3 (Btr)": _shared("3-4", "5-7", "8"),
        },
    },
    ("nea_cod_2020", "default"): {"fbar": "9-13"},
    ("nea_cod_2020", "working_group"): {
        "fbar": "5-10",
        "surveys": {
            "FLT15: NorBarTrSur": {"correlation": ["8+"]},
            "FLT16: NorBarLofAcSur": {"correlation": ["9+"]},
            "FLT18: RusSweptArea": {"correlation": ["6+"]},
            "FLT007: Ecosystem_2018corr": {"correlation": ["8+"]},
        },
    },
}


@cache
def stock(name):
    return fs.read(FOLDER / name, format="at-age")


@cache
def fitted(name, configuration):
    return fs.fit(fs.models.age_structured(**CONFIGURATIONS[name, configuration]), stock(name), "laplace")
