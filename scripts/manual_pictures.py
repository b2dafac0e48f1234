"""Draw the pictures of the README and the tutorial again, from the bundled halibut."""

from pathlib import Path

import fishstate as fs

IMAGES = Path(__file__).parents[1] / "docs" / "images"

fit = fs.case("halibut").fit()
pictures = {
    "data": fs.plots.data(fit.stock),
    "index_fits": fs.plots.index_fits(fit),
    "status": fs.plots.stock_status(fit),
    "projections": fs.plots.projections(fs.advise(fit)),
}
for name, figure in pictures.items():
    figure.savefig(IMAGES / f"halibut_{name}.png", dpi=110)
