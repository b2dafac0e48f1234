"""Northeast Arctic cod: what is lost by trusting an aggregate model if the stock has ages, and the reverse.

Both posteriors are fitted to the same Lowestoft folder, and both managers read its winter trawl survey.
Run it as `python -m benchmarks.cod_at_age FOLDER`.
"""

import argparse
from pathlib import Path

import fishstate as fs

WINTER = "FLT15: NorBarTrSur"
RULE = {"rule": "hockey-stick", "surveys": [WINTER]}


def posteriors(folder: Path) -> dict[str, fs.Fit]:
    stock = fs.read(folder)
    aggregate = fs.fit(fs.models.default(), stock)
    model = fs.models.age_structured(fbar="5-10", surveys={"*": {"correlation": "all"}, WINTER: {"continues": True}})
    noise = {f"index_sd[{WINTER}]": aggregate.estimates()[f"index_sd[{WINTER}]"]["estimate"]}
    return {"aggregate": aggregate, "at age": fs.fit(model, stock, parameters=noise, draws=400)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    fits = posteriors(parser.parse_args().folder)
    for name, fit in fits.items():
        print(name, "converged" if fit.converged else "NOT CONVERGED")
        print(fit.summary().loc[["msy", "bmsy", "biomass", "b_bmsy"]])
    found = fs.sensitivity(fits, [fs.optimise(fit, **RULE) for fit in fits.values()])
    print(found, found.table("risk"), *(policy.in_words() for policy in found.policies), sep="\n")


if __name__ == "__main__":
    main()
