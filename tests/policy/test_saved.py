import json
from pathlib import Path

import numpy as np
import pytest

import fishstate as fs
from fishstate.policy import load_policy, optimise
from tests.policy.stocks import sample

RELEASED = Path(__file__).with_name("released_rule.json")


def quotas(policy, survey):
    """This year's quota and estimate, and those of three more."""
    found = [policy]
    for catch, surveys in ((20.0, {survey: 24.0}), (18.0, {survey: 31.0}), (15.0, {})):
        found.append(found[-1].update(catch, surveys))
    return [(one.catch, one.estimate) for one in found]


def test_a_rule_saved_by_the_first_release_gives_the_quotas_that_it_gave_then(tmp_path):
    then = [
        (17.71, 75.63224467110466),
        (12.397, 87.15754823496587),
        (16.1161, 104.46261762475382),
        (20.95093, 108.54771555898076),
    ]
    policy = load_policy(RELEASED)
    np.testing.assert_allclose(quotas(policy, "cpue"), then, rtol=1e-12)
    policy.save(tmp_path / "again.json")
    assert quotas(load_policy(tmp_path / "again.json"), "cpue") == quotas(policy, "cpue")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: record["manager"]["values"].pop("variance"), "'variance' is missing"),
        (lambda record: record["manager"]["values"].update(r=float("nan")), "r is impossible"),
        (lambda record: record["manager"]["system"].update(step_length=0), "length of a step"),
        (lambda record: record.update(last_quota=-1), "last quota"),
    ],
)
def test_an_old_rule_has_no_digest_but_is_still_checked(damage, message, tmp_path):
    damage(record := json.loads(RELEASED.read_text()))
    (tmp_path / "rule.json").write_text(json.dumps(record))
    with pytest.raises(fs.InputError, match=message):
        load_policy(tmp_path / "rule.json")


def test_a_changed_character_gives_a_refusal_or_the_same_answer(tmp_path):
    policy, path = optimise(sample(), rule="precautionary", paths=64, test_paths=64), tmp_path / "rule.json"
    text, rng = policy.to_json(), np.random.default_rng(0)
    places = [*range(24), *range(len(text) - 80, len(text)), *rng.integers(len(text), size=400)]
    for place in places:
        path.write_text(text[:place] + rng.choice(list('1 9e"x,')) + text[place + 1 :])
        try:
            loaded = load_policy(path)
        except fs.InputError:
            continue
        assert quotas(loaded, "survey") == quotas(policy, "survey")
    path.write_text(json.dumps(json.loads(text), indent=2), encoding="utf-8-sig", newline="\r\n")
    assert load_policy(path).catch == policy.catch
