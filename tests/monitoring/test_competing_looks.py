"""Looks at Fine and Gray's test, each from one file as of its day."""

import pytest

import pt_bridge as pt
from tests.helpers import close, in_r
from tests.trial.test_as_of import COMMON, DAY, TIMES, days, platform, times_by_hand
from tests.validation.records import assert_passed

OPTIONS = COMMON | TIMES | {"competing": 2, "treatment": "A", "alpha": 0.025}
RULE = {"looks": [0.5, 1], "events": 150}


@pytest.mark.r
def test_looks_with_competing_events(tmp_path):
    table, cuts = platform(), (DAY, DAY + days(150))
    table.to_csv(path := tmp_path / "trial.csv", index=False)
    given = OPTIONS | {"history": tmp_path / "looks.json", "monitoring": RULE}
    pt.monitor(path, as_of=cuts[0], **given)
    assert_passed(pt.validate(path, as_of=cuts[1], final=True, against="r", **given), "r")
    looks = pt.monitor(path, as_of=cuts[1], final=True, **given).looks

    by_hand = [pt.analyze(times_by_hand(table, day), **OPTIONS).results.iloc[0] for day in cuts]
    assert looks["statistic"].tolist() == close([one["statistic"] for one in by_hand], 1e-7)
    fraction = (by_hand[0]["events_treatment"] + by_hand[0]["events_control"]) / RULE["events"]
    rates = f"informationRates = c({(by_hand[1]['se'] / by_hand[0]['se']) ** 2}, 1), alpha = 0.025"
    spent = f"userAlphaSpending = c(2 * pnorm(qnorm(0.0125) / sqrt({fraction})), 0.025), typeOfDesign = 'asUser'"
    expected = in_r(f"getDesignGroupSequential({rates}, {spent})$criticalValues", "rpact")
    assert looks["efficacy_bound"].tolist() == close(list(expected), 1e-5)
