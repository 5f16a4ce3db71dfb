"""A committee's year on the command line, and random years in which R must find what `monitor` does."""

import json
import re
import shlex
from contextlib import chdir, suppress

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pt_bridge as pt
from tests.helpers import ROOT, cli, close
from tests.looks import arguments, exact, platform, watch
from tests.monitoring.test_rules import crossing

GUIDE = (ROOT / "docs/committee.md").read_text("utf-8")
PLAN = 'outcome = "y"\narm = "arm"\ncontrol = "P"\nstage = "stage"\nalpha = 0.025\n'
PLAN += re.findall(r"```toml\n(.*?)```", GUIDE, re.S)[0]
*COMMANDS, VALIDATE = re.findall(r"^pt-bridge (.*)", GUIDE, re.M)


def year(folder):
    """Each command of the guide, with what it printed as JSON."""
    files = {
        "march": platform(40, A=1.5),
        "other_trial": platform(65, A=4),
        "june": pd.concat([platform(70, A=2), platform(20, B=0.5)]),
        "september": pd.concat([platform(90, A=3), platform(60, B=1)]),
        "december": pd.concat([platform(96, A=2.8), platform(150.001, B=2.2)]),
    }
    for name, data in files.items():
        data.to_csv(folder / f"{name}.csv", index=False)
    for name, size in (("plan", "100"), ("amended", "150")):
        (folder / f"{name}.toml").write_text(PLAN.replace("B = 100", f"B = {size}"))
    with chdir(folder):
        for command in COMMANDS:
            done = cli(*shlex.split(command), "--format", "json")
            assert done.exit_code == 0, done.stderr
            yield json.loads(done.stdout)


def spent(alpha, fraction):
    return alpha * np.log(1 + (np.e - 1) * fraction)


def test_a_committees_year(tmp_path):
    dry, march, wrong, _, june, september, december, record = year(tmp_path)

    def decisions(result):
        return [(row["treatment"], row["look"], row["decision"]) for row in result["results"]]

    assert (dry["results"][0]["look"], march["history"]["started"]) == (1, True)
    assert decisions(wrong) == [("A", 2, "efficacy")]
    assert decisions(june) == [("A", 2, "continue"), ("B", 1, "continue")]
    assert decisions(september) == [("A", 3, "efficacy"), ("B", 2, "continue")]
    assert decisions(december) == [("A", 3, "efficacy"), ("B", 3, "efficacy")]
    bounds = [look["efficacy_bound"] for look in december["looks"] if look["treatment"] == "A"]
    assert crossing(bounds, [40.0, 70, 90]) == close(spent(0.0125, 0.9), 2e-4)
    a, b = december["results"]
    assert a["updated_p_value"] == close(crossing([*bounds[:2], 2.8], [40.0, 70, 96]), 2e-4)
    assert a["final_p_value"] == september["results"][0]["final_p_value"]
    anew = [stats.norm.isf(spent(0.025, 0.2)), september["results"][1]["efficacy_bound"], b["efficacy_bound"]]
    assert crossing(anew, [20.0, 60, 150]) == close(0.025, 2e-4)
    assert [row["action"] for row in december["corrections"]] == ["void", "amend"]
    assert "The file was of another trial" in (tmp_path / "december.html").read_text()
    assert [row["action"] for row in record["results"]].count("look") == 7


@pytest.mark.r
def test_r_checks_the_years_last_report_and_an_earlier_one(tmp_path):
    list(year(tmp_path))
    with chdir(tmp_path):
        assert cli(*shlex.split(VALIDATE)).exit_code == 0
        given = {"history": "looks.json", "against": "r"}
        last = pt.validate("december.csv", plan="amended.toml", output="december.html", **given)
        earlier = pt.validate("june.csv", plan="plan.toml", output="june.html", **given)
    assert last.passed and earlier.passed and "as it stood after that run" in earlier.warnings[-1]
    passed = last.checks.query("status == 'passed'")
    assert {"updated_estimate", "updated_p_value", "updated_ci_lower", "updated_bound"} <= set(passed["quantity"])
    assert not last.checks["note"].str.contains("could not be placed").any()


RULES = [
    {"family": 3, "spending": "pocock", "futility_effect": 0.05},
    {"family": 4, "harm": -1.5, "futility_spending": "pocock", "power": 0.8},
    {"efficacy": [3, 2.4, 2.1], "futility": 0.3},
    {"spending": "none", "futility": 1, "futility_outcome": {"outcome": "early", "alternative": "less"}},
    {"posterior": 0.98, "prior_sd": 1, "harm": -1},
]


def random_year(folder, seed):
    """The data and arguments of each run that `monitor` takes, between random corrections."""
    rng = np.random.default_rng(seed)
    rule, options, labels = dict(RULES[seed % len(RULES)]), {"method": "moderated"}, {arm: arm for arm in "ABC"}
    sizes = dict.fromkeys("ABC", 0)
    for _ in range(5):
        for arm in sizes:
            sizes[arm] += rng.choice([0, 25, 45]) if sizes[arm] else 12
        parts = [
            exact(size, 1.9 + np.sin(size * seed + ord(arm)) * 1.3, arm, size).assign(stage=arm)
            for arm, size in sizes.items()
        ]
        data, today, step = pd.concat(parts, ignore_index=True), {}, rng.integers(9)
        if step < 3:
            today["amend"] = "Why"
            rule |= [{"max_information": 140}, {"looks": [0.3, 0.6, 1]}, {}][step]
            options |= {"null_value": 0.01 * rng.integers(1, 9)} if step == 2 else {}
        elif step == 3:
            today["rename"], labels["B"] = {labels["B"]: labels["B"] + "2"}, labels["B"] + "2"
        elif step < 6:
            with suppress(pt.InputError):
                pt.history(folder / "looks.json", reason="Why", **{["void", "close"][step - 4]: rng.choice(["A", "C"])})
        data = data.assign(arm=data["arm"].replace(labels), early=np.sin(data["y"]) * rng.choice([-1, 1]))
        first = not (folder / "looks.json").exists()
        yield data, arguments(folder, rule, **options, **({} if first else today))


@pytest.mark.r
@pytest.mark.parametrize("seed", range(len(RULES)))
def test_r_repeats_a_random_year(seed, tmp_path):
    *before, (data, given) = ((data, given) for data, given in random_year(tmp_path, seed) if pt.monitor(data, **given))
    record = pt.validate(data, **given, against="r")
    assert record.passed, record.checks.query("status == 'failed'").to_string()
    assert len(before) == 4 and {"decision", "efficacy_bound"} <= set(record.checks["quantity"])


@pytest.mark.r
def test_r_repeats_a_retest(tmp_path):
    rule = {"family": 2, "looks": [0.5, 1]}
    watch(tmp_path, platform(50, A=1, B=1), pd.concat([platform(101, A=2.1), platform(60, B=1)]), rule=rule)
    data = pd.concat([platform(101, A=2.1), platform(101, B=4)])
    record = pt.validate(data, **arguments(tmp_path, rule), against="r")
    decisions = record.checks.query("quantity == 'decision' and key.str.contains('as written')")
    assert record.passed and decisions["theirs"].tolist() == ["efficacy"] * 2
    pt.monitor(data, **arguments(tmp_path, rule, treatment="B"))
    pt.history(tmp_path / "looks.json", void="A", reason="Withdraws the retest")
    for later in (platform(110, A=0.5), platform(110, A=2.2)):
        data = pd.concat([later, platform(101, B=4)])
        assert pt.validate(data, **arguments(tmp_path, rule), against="r")
        pt.monitor(data, **arguments(tmp_path, rule))
    assert pt.validate(data, **arguments(tmp_path, rule), against="r")
