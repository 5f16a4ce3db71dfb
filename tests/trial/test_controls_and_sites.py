"""Pooled controls, and windows that differ by site."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import FLAGS, analyze, by_method, cli, close, left_out, make_trial

WINDOWS = pd.DataFrame({"arm": list("ABB"), "open": [0, 20, 40], "close": [59, 59, 59], "site": ["", "north", "south"]})
BY_SITE = {"stage": None, "date": "day", "windows": WINDOWS, "site": "site"}


def two_placebos():
    return make_trial().assign(arm=lambda d: d["arm"].mask((d["arm"] == "P") & (d.index % 3 == 0), "Q"))


def test_several_controls_are_pooled(tmp_path):
    result = analyze(two_placebos(), control=["P", "Q"], method="all")
    expected = analyze(make_trial(), method="all").to_frame().assign(control="P + Q (pooled)")
    pd.testing.assert_frame_equal(result.to_frame(), expected)
    assert result.settings["control"] == ["P", "Q"]
    two_placebos().to_csv(path := tmp_path / "trial.csv")
    assert ",P + Q (pooled)," in cli("analyze", path, *FLAGS, "--control", "Q", "--format", "csv").stdout
    with pytest.raises(pt.InputError, match="'Q' is both the control and a treatment"):
        analyze(two_placebos(), control=["P", "Q"], treatment="Q")


def test_the_summaries_of_pooled_controls_are_pooled_as_their_patients():
    cells = two_placebos().groupby(["stage", "arm"])["y"].agg(n="size", mean="mean", sd="std").reset_index()
    row = by_method(pt.analyze_summaries(cells, control=["P", "Q"])).iloc[0]
    assert row[["estimate", "se"]].tolist() == close(
        by_method(analyze(make_trial())).iloc[0][["estimate", "se"]].tolist()
    )


def sites():
    """A is open everywhere. B opens in the north on day 20, in the south on day 40, and never in the west."""
    rows = [
        (day, site, arm)
        for day in range(60)
        for site, opens in (("north", 20), ("south", 40), ("west", 99))
        for arm in ("APPB" if day >= opens else "AP")
    ]
    data = pd.DataFrame(rows, columns=["day", "site", "arm"])
    noise = np.random.default_rng(1).normal(size=len(data))
    return data.assign(y=data["day"] / 20 + 2 * (data["site"] == "north") + noise)


def test_a_unit_is_a_period_and_a_set_of_open_arms(tmp_path):
    data = sites()
    result = analyze(data, **BY_SITE)
    both = data["day"] >= data["site"].map({"north": 20, "south": 40, "west": 99})
    by_hand = analyze(data.assign(stage=2 * (data["day"] >= 20) + both))
    pd.testing.assert_frame_equal(result.to_frame(), by_hand.to_frame())
    units = result.stages.query("treatment == 'A'")[["stage", "stratum"]].to_numpy().tolist()
    assert units == [["1", "A open"], ["2", "A + B open"], ["2", "A open"]]
    assert left_out(analyze(data, **BY_SITE, treatment="B"))["control not concurrent: outside the arm's window"] == 60
    (tmp_path / "plan.toml").write_text(result.to_plan())
    pd.testing.assert_frame_equal(pt.analyze(data, plan=tmp_path / "plan.toml").to_frame(), result.to_frame())


def test_windows_by_site_are_checked():
    with pytest.raises(pt.InputError, match="overlap.*name the patients' site with `site`"):
        analyze(sites(), **BY_SITE | {"site": None})
    with pytest.raises(pt.InputError, match=r"'B' were randomised outside its window \(none at south\)"):
        analyze(sites(), **BY_SITE | {"windows": WINDOWS.replace("south", "suoth")})
    spare = pd.concat([WINDOWS, WINDOWS[2:].assign(site="east")])
    with pytest.warns(errors.ConcurrencyWarning, match="No patient is at the site 'east'"):
        analyze(sites(), **BY_SITE | {"windows": spare})


def test_the_windows_site_column_may_have_the_patients_name_and_is_never_ignored_in_silence():
    data, windows = sites().rename(columns={"site": "SITEID"}), WINDOWS.rename(columns={"site": "SITEID"})
    result = analyze(data, **BY_SITE | {"site": "SITEID", "windows": windows})
    pd.testing.assert_frame_equal(result.to_frame(), analyze(sites(), **BY_SITE).to_frame())
    with pytest.warns(errors.ConcurrencyWarning, match="'SITEID' of the windows was not used"):
        analyze(sites(), **BY_SITE | {"windows": windows[:2]})
