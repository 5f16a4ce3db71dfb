"""The warnings for data on which the defaults mislead, and the level by resampling."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge import errors
from pt_bridge.errors import ConcurrencyWarning
from tests.helpers import analyze, by_method, caught, make_trial, scenario, shared, warns
from tests.trials import MODELS, mixed

BINARY = {"endpoint": "binary", "event": 1}


def cells(stages, controls, treated):
    return pd.DataFrame(
        {"stage": np.repeat(range(stages), controls + treated), "arm": (["P"] * controls + ["T"] * treated) * stages}
    )


def share_warned(draw, **options):
    return np.mean(
        [errors.BiasWarning in caught(analyze, draw(np.random.default_rng(seed)), **options) for seed in range(20)]
    )


@pytest.mark.usefixtures("short_screening")
def test_the_bias_warning_fires_for_skew_and_rates_only_under_unequal_allocation():
    for control, treated, least, most in ((150, 50, 0.9, 1), (100, 100, 0, 0.1)):
        data = cells(8, control, treated)
        assert least <= share_warned(lambda rng, d=data: d.assign(y=rng.lognormal(size=len(d)))) <= most
        assert least <= share_warned(lambda rng, d=data: d.assign(y=(rng.random(len(d)) < 0.15) * 1), **BINARY) <= most
    design = scenario([(120, 120, 1, 4), (120, 60, 1, 4)])
    normal = {"outcome": "outcome", "control": "Control"}
    assert share_warned(lambda rng: pt.simulate_trial(design, seed=rng.integers(10**6)), **normal) == 0


def test_under_skew_the_permutation_test_is_named_until_it_is_used():
    data = cells(8, 150, 50).assign(y=np.random.default_rng(1).lognormal(size=1600))
    for method, words in (("estimated", "towards lower values"), ("moderated", "rejects too often on one side")):
        message = caught(analyze, data, method=method)[errors.BiasWarning]
        assert words in message
        assert 'Use method="recommended", inference="permutation".' in message
    assert not caught(analyze, data, method="moderated", inference="permutation", permutations=99)


def test_check_level_sees_the_skew():
    result = analyze(
        shared("cases/skew.csv"), control="C", alternative="less", check_level=True, method=["estimated", "design"]
    )
    level = by_method(result)["simulated_level"]
    assert (level["estimated"], level["design"]) == (pytest.approx(0.206, abs=0.04), pytest.approx(0.066, abs=0.01))
    assert "residuals resampled" in result.settings["level_assumptions"][0]


@pytest.mark.parametrize(
    "options",
    [
        {"covariate": "x", "method": ["design", "stratified"], "inference": "small-sample", "null_value": 2},
        {"method": "moderated", "inference": "permutation", "permutations": 99, "alternative": "two-sided"},
        MODELS["cox"] | {"method": ["stratified", "logrank"]},
        MODELS["cox"] | {"covariate": "x", "null_value": 1.5},
        MODELS["fine-gray"] | {"null_value": 0.7},
        MODELS["standardised"] | {"covariate": "x", "null_value": 0.8},
        MODELS["ordinal"] | {"null_value": 2},
    ],
)
def test_check_level_finds_5_per_cent_where_a_method_is_sound(options, monkeypatch):
    monkeypatch.setattr("pt_bridge.endpoints.level.MOST_FITS", 1000)
    result = analyze(
        mixed(units=2, size=150).assign(died=lambda d: (d["status"] == 1) * 1), **options, check_level=True
    )
    rows = result.to_frame()
    assert (np.abs(rows["simulated_level"] - 0.05) < 0.005 + 3 * rows["simulated_level_se"]).all()
    assert (rows["simulated_trials"] >= 1000).all()
    assert "simulated trials, with " in " ".join(str(result).split())


def opening_trial():
    """B opens on day 100 and halves A's share, while the outcome drifts."""
    day = np.repeat(np.arange(200), 4)
    arm = np.where(day < 100, np.tile(list("APAP"), 200), np.tile(list("APPB"), 200))
    return pd.DataFrame(
        {"day": day, "stage": 1, "arm": arm, "y": day / 100 + np.random.default_rng(1).normal(size=800)}
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"windows": [{"arm": "A", "open": 0, "close": 199}, {"arm": "B", "open": 100, "close": 199}]},
        {"stage": None, "where": {"arm": ["A", "P"]}},
    ],
)
def test_an_arm_that_opens_within_a_stage_is_pointed_out(options):
    with warns(ConcurrencyWarning, "opens or closes within a stage.*A: Opens or closes: B in stage 1"):
        analyze(opening_trial(), date="day", treatment="A", **options)


def test_an_inferred_window_that_starts_a_little_late_splits_nothing():
    data = opening_trial().assign(stage=lambda d: 1 + (d["day"] >= 98))
    assert not any("within a stage" in one for one in analyze(data, date="day").warnings)


def test_another_arms_eligibility_within_a_stage_is_pointed_out():
    data = opening_trial().assign(
        stage=lambda d: 1 + (d["day"] >= 100), fit=lambda d: (d["arm"] == "B") | (d["day"] % 2 == 0)
    )
    options = {"eligible": "B=fit", "treatment": "A"}
    assert (
        "Add that flag with `strata`. A: Eligibility differs: fit in stage 2"
        in caught(analyze, data, **options)[errors.ConcurrencyWarning]
    )
    assert errors.ConcurrencyWarning not in caught(analyze, data, **options, strata="fit")


def test_controls_that_a_merge_takes_in_are_counted():
    message = caught(analyze, make_trial([(60, 60), (90, 1)]), sparse="merge")[errors.ConcurrencyWarning]
    assert 'Use method="recommended" (moderated)' in message
    assert "T: Taken in by merging: 90 controls of stage 2" in message
