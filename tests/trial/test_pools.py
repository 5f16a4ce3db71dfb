"""Arms that are analysed as one."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.errors import ConcurrencyWarning, InputError
from tests.helpers import caught, close, shared
from tests.validation.records import assert_passed

OPEN = {"Low": (0, 39), "High": (20, 59), "Late": (80, 99), "Other": (0, 99)}
WINDOWS = [{"arm": arm, "open": a, "close": b} for arm, (a, b) in OPEN.items()]
DATED = {"outcome": "y", "arm": "arm", "control": "P", "date": "day", "windows": WINDOWS, "pool": "Drug=Low,High,Late"}
FLAGGED = {"eligible": ["Low=low", "High=high"]}


def doses():
    """Strong drift, and no effect. `low` and `high` are flags of eligibility."""
    rng, day = np.random.default_rng(3), np.repeat(np.arange(100), 10)
    low, high = rng.random((2, len(day))) < 0.7
    can = np.column_stack([day >= 0, *((day >= a) & (day <= b) for a, b in OPEN.values())])
    can[:, 1:3] &= np.column_stack([low, high])
    arm = np.array(["P", *OPEN])[(rng.random(can.shape) * can).argmax(axis=1)]
    flags = {"low": np.where(low, "Y", "N"), "high": np.where(high, "Y", "N")}
    return pd.DataFrame({"arm": arm, "day": day, "y": day // 20 + rng.normal(size=len(day)), **flags})


def run(data=None, **options):
    return pt.analyze(doses() if data is None else data, **(DATED | options))


def recoded(data):
    return data.assign(arm=data["arm"].replace(["Low", "High", "Late"], "Drug"), stage=data["day"] // 20)


def by_hand(data, **options):
    return pt.analyze(recoded(data), outcome="y", arm="arm", control="P", stage="stage", **options)


def drug(result):
    return result.results.set_index("treatment").loc["Drug", ["estimate", "se", "n_treatment", "n_control"]].tolist()


@pytest.mark.parametrize(
    "pool", ["Drug=Low,High,Late", {"Drug": ["Low", "High", "Late"]}, ["Drug = low, high", "Drug=Late"]]
)
def test_stages_are_cut_wherever_a_member_opens_or_closes(pool):
    result = run(pool=pool, treatment="Drug")
    assert result.stages["start"].tolist() == ["0", "20", "40", "80"]
    assert drug(result) == close(drug(by_hand(doses())))
    assert "'Drug' pools 'Low', 'High', 'Late'" in result.remarks[0]
    open_ = result.timeline.query("kind == 'open' and name == 'Drug'")
    assert open_[["start", "end"]].to_numpy().tolist() == [[0, 59], [80, 99]]


def test_a_plan_repeats_it(tmp_path):
    (plan := tmp_path / "plan.toml").write_text(run().plan)
    assert drug(pt.analyze(doses(), plan=plan)) == drug(run())


def test_a_member_that_opens_within_a_given_stage_is_warned_of():
    found = caught(pt.analyze, doses().assign(stage=lambda d: d["day"] // 40), stage="stage", **DATED)
    assert "High in stage 0" in found[ConcurrencyWarning]


def awkward():
    return doses().replace({"Low": "Drug, 5 mg", "High": "n=2"}).assign(stage=lambda d: d["day"] // 20)


AWKWARD = {"pool": "Drug=Drug, 5 mg,n=2,Late", "date": None, "windows": None, "stage": "stage"}


def test_labels_with_commas_and_equals_signs():
    assert drug(run(awkward(), **AWKWARD)) == close(drug(by_hand(doses())))


@pytest.mark.parametrize("windows", [[*WINDOWS, {"arm": "P", "open": 0, "close": 99}], None])
def test_a_pool_as_the_control_cuts_the_stages_too(windows):
    result = run(control="Drug", treatment="Other", method="stratified", windows=windows)
    assert result.results[["control", "n_control"]].iloc[0].tolist() == [
        "Drug",
        (recoded(doses())["arm"] == "Drug").sum(),
    ]
    assert len(result.stages) >= 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": "Low"}, "in the pool 'Drug'. Name the pool"),
        ({"pool": "Drug=Low,P"}, "`control` names 'P', which is in the pool"),
        ({"pool": ["A=Low,High", "B=High,Late"]}, "'High' is in the pools 'A', 'B'"),
        ({"pool": "other=Low,High"}, "name of another arm"),
        ({"pool": ["A=Low", "a=High"]}, "name of another arm or pool"),
        ({"pool": "Late=Low,High", "as_of": 50}, "name of another arm"),
        ({"pool": "Drug=Low,Hihg"}, "Did you mean 'High'"),
        ({"pool": "Low,High"}, "must have the form NAME=ARM,ARM"),
        ({"pool": "Drug="}, "has no arm"),
        ({"pool": {"a=b": ["Low"]}}, "no equals sign"),
        ({"windows": [*WINDOWS, {"arm": "Drug", "open": 0, "close": 99}]}, "only its members"),
        ({"eligible": ["Drug=low", "High=high"]}, "one column for each"),
        (FLAGGED, "Add 'high', 'low' with `strata`"),
        ({"pool": "Drug=Late", "treatment": "Drug", "as_of": 50}, "No patient had been randomised to 'Drug'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)


def test_controls_must_be_eligible_for_a_member_that_was_open():
    data, strata = doses(), {"strata": ["low", "high"], "method": "stratified", "treatment": "Drug"}
    could = data.query("(low == 'Y' and day < 40) or (high == 'Y' and 20 <= day < 60) or day >= 80")
    assert drug(run(**FLAGGED, **strata)) == close(drug(by_hand(could, **strata)))


def visits():
    """Every ninth subject has no row at the visit."""
    data = doses().assign(USUBJID=range(1000))
    return pd.concat([data.assign(week=0), data[data.index % 9 > 0].assign(week=4)])


def test_the_flow_counts_the_later_and_vanished_patients_of_every_member():
    result = run(visits(), where="week=4", as_of=70, treatment="Drug")
    own = recoded(doses()).query("arm == 'Drug'")
    later, gone = own["day"] > 70, own.index % 9 == 0
    expected = [len(own), later.sum(), (gone & ~later).sum(), (~gone & ~later).sum()]
    assert [count for count in result.flow["n_treatment"] if count] == expected
    assert "'Late' (no patient yet)" in " ".join(result.remarks)


def cells():
    return (
        doses()
        .assign(stage=lambda d: d["day"] // 20)
        .groupby(["stage", "arm"])["y"]
        .agg(n="size", mean="mean", sd="std")
        .reset_index()
    )


def test_summaries():
    assert drug(pt.analyze_summaries(cells(), control="P", pool=DATED["pool"])) == close(drug(by_hand(doses())))


def test_adding_a_member_is_an_amendment(tmp_path):
    plan = DATED | {"history": tmp_path / "looks.json", "monitoring": {"looks": [0.5, 1], "patients": 700}}
    plan |= {"treatment": "Drug"}
    pt.monitor(doses().query("day < 60"), **(plan | {"pool": "Drug=Low,High"}))
    with pytest.raises(InputError, match="pool was Drug=Low,High, and is Drug=Low,High,Late"):
        pt.monitor(doses(), **plan)
    result = pt.monitor(doses(), amend="A third dose opened", **plan)
    assert result.looks[["treatment", "look"]].to_numpy().tolist() == [["Drug", 1], ["Drug", 2]]
    assert not any("independent" in text for text in result.warnings)


@pytest.mark.r
def test_both_programs_agree_after_a_member_was_added(tmp_path):
    plan = DATED | {"history": tmp_path / "looks.json", "monitoring": {"looks": [0.5, 1], "patients": 700}}
    plan |= {"treatment": "Drug"}
    pt.monitor(doses().query("day < 60"), **(plan | {"pool": "Drug=Low,High"}))
    pt.monitor(doses(), amend="A third dose opened", **plan)
    assert_passed(pt.validate(doses(), **plan, against="r"), "r")


def test_a_members_flag_is_a_term_of_the_pool(tmp_path):
    plan = DATED | {"history": tmp_path / "looks.json", "monitoring": {"looks": [0.5, 1], "patients": 700}}
    data = doses().assign(fit="Y")
    pt.monitor(data, as_of=59, **plan)
    with pytest.raises(InputError, match="for 'Drug', its eligible was none, and is fit"):
        pt.monitor(data, eligible="High=fit", **plan)


def test_heparin_in_the_stroke_trial():
    data = pd.read_csv(shared("data/ist_subset.csv"), usecols=["RDATE", "RXHEP", "OCCODE"]).query("0 < OCCODE < 9")
    months = ["st", "lu", "mar", "kw", "maj", "cz", "li", "si", "wr", "pa", "lis", "gr"]
    data["month"] = [
        12 * int(one[-2:]) + max(i for i, m in enumerate(months) if one.startswith(m)) for one in data["RDATE"]
    ]
    columns = {"outcome": "OCCODE", "arm": "RXHEP", "control": "N", "date": "month", "endpoint": "binary"}
    stages = pt.analyze(data, event=[1, 2], pool="Higher=H,M", treatment="Higher", **columns).stages
    assert stages["n_treatment"].tolist() == data["RXHEP"].value_counts()[["H", "M"]].tolist()
    assert stages["n_control"].sum() == (data["RXHEP"] == "N").sum()


BY_SITE = [*WINDOWS[1:], *({"arm": "Low", "open": 0, "close": 39, "site": site} for site in "YN")]
CASES = {
    "windows": (doses, {}),
    "inferred": (doses, {"windows": None, "method": "stratified"}),
    "by site": (doses, {"windows": [{"site": ""} | row for row in BY_SITE], "site": "low"}),
    "flags": (doses, FLAGGED | {"strata": ["low", "high"], "method": "stratified", "subgroup": "low"}),
    "the pool's flag": (lambda: doses().query("low == 'Y' or arm == 'P'"), {"eligible": "Drug=low"}),
    "control": (doses, {"control": "Drug", "windows": None, "method": "stratified"}),
    "as of": (visits, {"where": "week=4", "as_of": 70, "pool": {"Drug": ["Low", "High"], "New": "Late"}}),
    "joint": (doses, {"method": "joint", "pool": "Drug=Low,High", "treatment": "Drug"}),
    "labels": (awkward, AWKWARD),
    "summaries": (cells, dict.fromkeys(["outcome", "date", "windows"]) | {"summaries": True}),
}


@pytest.mark.r
@pytest.mark.parametrize("name", CASES)
def test_both_programs_agree(name, tmp_path):
    data, options = CASES[name]
    data().to_csv(path := tmp_path / "t.csv", index=False)
    record = pt.validate(path, **(DATED | {"method": "estimated"} | options), against="r")
    assert_passed(record, "r")
    assert "The reading was not checked" not in str(record)
