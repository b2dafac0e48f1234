"""Sets every bundled model's estimators and solvers against a known truth, and holds docs/support.md to the result.

After a change, rewrite the page with FISHSTATE_WRITE_DOCS=1 pytest -m slow tests/test_support.py.
"""

import os
import re
from pathlib import Path

import pytest

from benchmarks import support

PAGE = Path(__file__).parents[1] / "docs" / "support.md"


@pytest.mark.slow
def test_the_page_is_what_happens():
    rows = {label: support.results(label) for label in support.MODELS}
    lines, reasons = [f"| Model | {' | '.join(support.COLUMNS.values())} |", "|---" * 8 + "|"], []
    for label, results in rows.items():
        cells = []
        for result in results.values():
            reasons += [result.reason] * (result.reason not in ("", *reasons))
            cells.append(result.word + (f" ({reasons.index(result.reason) + 1})" if result.reason else ""))
        lines.append(f"| {' + '.join(f'`{name}`' for name in label.split('+'))} | {' | '.join(cells)} |")
    page = PAGE.read_text(encoding="utf-8")
    head = re.split(r"^\| Model \|", page, flags=re.MULTILINE)[0]
    text = head + "\n".join([*lines, "", *(f"{n}. {reason}" for n, reason in enumerate(reasons, start=1)), ""])
    if os.environ.get("FISHSTATE_WRITE_DOCS"):
        PAGE.write_text(text, encoding="utf-8")
    assert PAGE.read_text(encoding="utf-8") == text
