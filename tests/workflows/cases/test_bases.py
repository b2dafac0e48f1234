import random

import pytest

import fishstate as fs
from fishstate.workflows.cases.bases import read_with_bases

BASE = """
description = "The base"
data = "../data/stock.csv"
model = "schaefer"
[read]
index = ["cpue", "survey"]
timing = { survey = 0.75 }
[[parts]]
part = "catchability-break"
index = "survey"
years = 2005
[parameters]
process_sd = 0.05
[priors]
r = { dist = "LogNormal", mu = -1.2, sigma = 0.3 }
"q[survey]" = { low = 0.5, high = 1.5 }
[estimators.bayes]
draws = 300
chains = 2
[policy]
max_risk = 0.1
"""


@pytest.fixture
def child(tmp_path):
    """Write a case in a folder of its own, based on `BASE`, and open it."""
    rows = "\n".join(f"{2000 + i},{10 + i},{30 - i},{60 - i}" for i in range(12))
    for name, text in {"data/stock.csv": f"year,catch,cpue,survey\n{rows}", "cases/base.toml": BASE}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)

    def child(text):
        (tmp_path / "scenario.toml").write_text(f'base = "cases/base.toml"\n{text}')
        return fs.case(tmp_path / "scenario.toml")

    return child


def test_only_what_follows_is_changed(child):
    case = child("[priors]\nr = { low = 0.1, high = 0.2 }\n[estimators.bayes]\ndraws = 500\n[policy]\nlimit = 0.4")
    system = case.system(case.stock)
    assert system.parameters["r"].quantile([0.025, 0.975]) == pytest.approx([0.1, 0.2])
    assert system.fixed == {"process_sd": 0.05} and "q_change[survey, 2005]" in system.free
    assert case.stock.indices["survey"].time[0] == 2000.75
    assert case.file.estimators == {"bayes": {"draws": 500, "chains": 2}}
    assert (case.management.max_risk, case.management.limit, case.file.description) == (0.1, 0.4, "")


def test_a_value_replaces_a_prior_and_a_prior_a_value(child):
    case = child("[parameters]\nr = 0.3\n[priors]\nprocess_sd = { low = 0.1, high = 0.2 }")
    assert case.system(case.stock).fixed == {"r": 0.3}


def test_an_index_goes_with_all_that_was_said_of_it(child):
    case = child('[read]\nindex = "cpue"')
    assert not [name for name in case.system(case.stock).parameters if "survey" in name]


def test_parts_are_added_replaced_or_removed(child):
    part = '[[parts]]\npart = "catchability_break"\nindex = "{}"\nyears = 2008'
    assert [p["years"] for p in child(part.format("cpue")).file.parts] == [2005, 2008]
    assert [p["years"] for p in child(part.format("survey")).file.parts] == [2008]
    assert child("parts = []").file.parts == []
    case = child('unset = ["parts.catchability-break", "priors.r", "parameters"]')
    assert (case.file.parts, list(case.file.priors), case.file.parameters) == ([], ["q[survey]"], {})
    with pytest.raises(fs.InputError, match=r"scenario.toml, `unset`.*Did you mean 'priors.r'"):
        child('unset = ["prior.r"]')


def test_a_bundled_case_is_a_base(tmp_path):
    (tmp_path / "short.toml").write_text('base = "halibut"\n[read]\nfirst_year = 1950')
    case = fs.case(tmp_path / "short.toml")
    assert (case.stock.years[0], len(case.stock.indices), case.model.name) == (1950, 3, fs.case("halibut").model.name)


def test_a_chain_of_bases_is_its_files_laid_over_each_other(tmp_path):
    for seed in range(30):
        rng, expected, base, data = random.Random(seed), {}, None, None
        for depth in range(rng.randrange(1, 6)):
            path = tmp_path / f"{seed}{'/in' * rng.randrange(3)}" / f"{depth}.toml"
            path.parent.mkdir(parents=True, exist_ok=True)
            values = {name: rng.random() for name in rng.sample("abcde", rng.randrange(4))}
            head = f"base = '{base.relative_to(path.parent, walk_up=True)}'" if base else "data = 'x.csv'"
            path.write_text("\n".join([head, "[parameters]", *(f"{k} = {v}" for k, v in values.items())]))
            data = data or path.with_name("x.csv")
            expected, base = expected | values, path
        found = read_with_bases(path)
        assert (found.parameters, (path.parent / found.data).resolve()) == (expected, data), seed


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": 'base = "a.toml"'}, r"circle \(a.toml -> a.toml\)"),
        ({"a": 'base = "b.toml"', "b": 'base = "c.toml"', "c": 'base = "./b.toml"'}, "b.toml -> c.toml -> b.toml"),
        ({"a": 'base = "absent.toml"'}, "a.toml: `base` names absent.toml"),
        ({"a": 'base = "b.toml"', "b": 'modle = "fox"'}, "b.toml: unknown key 'modle'"),
        ({"a": 'unset = ["priors"]'}, "there is none"),
    ],
)
def test_refusals(tmp_path, files, message):
    for name, text in files.items():
        (tmp_path / f"{name}.toml").write_text(text)
    with pytest.raises(fs.InputError, match=message):
        fs.case(tmp_path / "a.toml")
