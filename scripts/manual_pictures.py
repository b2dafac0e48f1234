"""Draw the pictures of the README and the manual again, from the bundled halibut."""

from pathlib import Path
from subprocess import run
from tempfile import TemporaryDirectory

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

# The README's advice sheet is the report's first printed page. This needs Chromium, and Poppler's pdftoppm.
with TemporaryDirectory() as folder:
    fs.assess("halibut").write(folder)
    printed, page = Path(folder, "report.pdf"), Path(folder, "report.html").as_uri()
    run(["chromium", "--headless", "--no-pdf-header-footer", f"--print-to-pdf={printed}", page], check=True)
    crop = ["-x", "35", "-y", "45", "-W", "780", "-H", "975"]
    run(["pdftoppm", "-r", "100", *crop, "-png", "-singlefile", printed, IMAGES / "halibut_sheet"], check=True)
