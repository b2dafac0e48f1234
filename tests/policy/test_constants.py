import re
from pathlib import Path

import numpy as np

from fishstate.policy import constants


def test_the_manual_lists_every_constant_with_its_value():
    page = (Path(__file__).parents[2] / "docs" / "closed-loop.md").read_text(encoding="utf-8")
    listed = {}
    for names, values in re.findall(r"^\| (`[A-Z_`, ]+`) \| ([\d., ]+) \|", page, re.M):
        names, values = re.findall(r"\w+", names), [float(value) for value in values.split(",")]
        listed |= zip(names, np.reshape(values, (len(names), -1)).tolist(), strict=True)
    assert listed == {name: np.ravel(value).tolist() for name, value in vars(constants).items() if name.isupper()}
