"""Simulated trials under the protocol's own rules, look by look through `monitor`."""

import itertools

import pytest

import pt_bridge as pt
from tests.scenarios import BOTH, DIRECTED, FAMILY, GIVEN, MEANS, RISKS, TIMES, as_of, three_arms

RARE = RISKS | {"measure": "or", "theta": 1, "control_rate": 0.06}


def shows(looks):
    """A trial's decisions, and whether a look was decided again."""
    again = len({(look["treatment"], look["look"]) for look in looks}) < len(looks)
    return {look["decision"] for look in looks} | ({"again"} if again else set())


@pytest.mark.parametrize(
    ("outcome", "method", "rule", "thetas", "wanted"),
    [
        (MEANS, "moderated", FAMILY | {"harm": -1.5}, (0.4, -0.2, 0.45), {"again", "harm"}),
        (MEANS | BOTH, "stratified", DIRECTED | {"family": 3}, (-0.4, 0.6, -0.4), {"again", "harm", "futility"}),
        (MEANS | BOTH, "estimated", FAMILY | {"spending": "none"}, (0.4, -0.4, 0.4), {"again"}),
        (RISKS, "scas", FAMILY | {"futility_effect": 0.1}, (0.17, 0.17, 0.17), {"again", "futility"}),
        (RARE, "scas", GIVEN | {"futility_effect": 1}, (1, 1, 3), {"efficacy", "harm", "futility"}),
        (RARE | {"measure": "rr"}, "cmh", GIVEN | {"futility_effect": 1}, (1, 1, 3), {"harm", "futility"}),
        (TIMES, "stratified", FAMILY | {"harm": -1}, (1.5, 0.9, 1.5), {"again", "harm"}),
    ],
)
@pytest.mark.usefixtures("short_screening")
def test_monitor_reaches_the_simulators_decisions(outcome, method, rule, thetas, wanted, tmp_path):
    """The trials are the first that show each thing that is wanted."""
    scenario, wanted = three_arms(outcome, rule, thetas, delay=0.2), set(wanted)
    for seed in range(200):
        table = pt.simulate_trial(scenario, seed=seed, method=method)
        if wanted & (shown := shows(table.attrs["looks"])):
            replay(table, tmp_path / f"{seed}.toml")
            if not (wanted := wanted - shown):
                break
    assert not wanted


def replay(table, plan):
    plan.write_text(table.attrs["plan"])
    expected = {}
    for time, group in itertools.groupby(table.attrs["looks"], lambda look: look["time"]):
        today = {(look["treatment"], look["look"]): look for look in group}
        new = [look for key, look in today.items() if key not in expected]
        expected |= {key: look["decision"] for key, look in today.items()}
        given = {"treatment": [look["treatment"] for look in new], "final": all(look["final"] for look in new)}
        looks = pt.monitor(as_of(table, time), plan=plan, history=plan.with_suffix(".json"), **given).looks
        assert {(row.treatment, row.look): row.decision for row in looks.itertuples()} == expected
