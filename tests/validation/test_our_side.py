"""A fault between the statistics and the user, in a public function or in the JSON, is seen."""

import warnings

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.analysis import run as analysis
from pt_bridge.analysis.result import Analysis
from pt_bridge.planning import run as planning
from pt_bridge.validation import our_side
from tests.helpers import COLUMNS, make_trial, scenario
from tests.validation.faults import after, before
from tests.validation.records import assert_passed, failed

HOLM = COLUMNS | {"adjust": "holm", "method": "estimated", "against": "r"}


def two_arms():
    return pd.concat([make_trial(), make_trial([(0, 30), (0, 20), (0, 25)], arm="U")], ignore_index=True)


def without_holm(monkeypatch):
    right = analysis._run
    monkeypatch.setattr(
        analysis, "_run", lambda data, options, *rest, **more: right(data, options | {"adjust": None}, *rest, **more)
    )


def raw_p(content):
    return content | {"results": [row | {"p_value": row["p_unadjusted"]} for row in content["results"]]}


@pytest.mark.r
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])  # R reads the first, and gets the second as decoded rows
def test_analyze_dropping_holm_is_caught(suffix, monkeypatch, tmp_path):
    getattr(two_arms(), f"to_{suffix[1:]}")(path := tmp_path / f"trial{suffix}", index=False)
    assert_passed(pt.validate(path, **HOLM), "r")
    without_holm(monkeypatch)
    assert "p_value" in failed(pt.validate(path, **HOLM), "r")


@pytest.mark.r
@pytest.mark.parametrize(
    "plant", [after(Analysis, "to_dict", raw_p), before(our_side, "json_text", lambda content: [raw_p(content)])]
)
def test_the_raw_p_in_the_adjusted_column_of_the_json_is_caught(plant, monkeypatch):
    plant(monkeypatch)
    assert failed(pt.validate(two_arms(), **HOLM), "r") == {"p_value"}


@pytest.mark.r
def test_a_sample_size_for_another_power_is_caught(monkeypatch):
    before(planning, "_plan", lambda given, target, *rest: (given, 0.8, *rest))(monkeypatch)
    assert "n_control" in failed(pt.validate(scenario(), power=0.9), "r")


def test_a_method_that_analyze_loses_is_caught(monkeypatch):
    right = analysis.analyze
    monkeypatch.setattr(analysis, "analyze", lambda data, **options: right(data, **options | {"method": "iptw"}))
    assert failed(pt.validate(make_trial(), **COLUMNS, against="statsmodels"), "statsmodels") == {"row"}


def test_the_trial_is_fitted_once_and_its_warnings_point_to_the_caller(monkeypatch):
    fitted = []
    after(analysis, "run_analysis", lambda one: fitted.append(one) or one)(monkeypatch)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pt.PtBridgeWarning)
        pt.validate(make_trial(), **COLUMNS, against="statsmodels")
    assert len(fitted) == 1
    assert {one.filename for one in caught if issubclass(one.category, pt.PtBridgeWarning)} == {__file__}
