"""--at mean."""

import numpy as np
import pytest

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import analyze, caught, close
from tests.trials import profiles

pytestmark = pytest.mark.filterwarnings("ignore::pt_bridge.PtBridgeWarning")
MEAN = {"visit": "visit", "at": "mean"}


def test_without_gaps_it_is_welchs_test_of_the_subjects_means():
    from scipy import stats

    data = profiles([(25, 15)], dropout=0)
    control, treated = (y for _, y in data.groupby(["arm", "USUBJID"])["y"].mean().groupby("arm"))
    welch, row = stats.ttest_ind(treated, control, equal_var=False), analyze(data, **MEAN).results.iloc[0]
    assert [row["statistic"], row["df"]] == close([welch.statistic, welch.df], 1e-7)


@pytest.mark.parametrize("options", [{"baseline": "base"}, {"impute": "jump-to-reference", "where": "stage=1"}])
def test_it_is_the_mean_of_the_visits_effects(options):
    result = analyze(profiles(), **MEAN, **options)
    assert result.results["estimate"][0] == close(result.visits["estimate"].mean())
    assert "The effect is the mean of those at 1, 2, 3, with equal weights." in result.remarks


@pytest.mark.parametrize("name", ["Baseline", "Week 0", "Unscheduled"])
def test_a_visit_that_would_dilute_it_is_refused_unless_allowed(name):
    data = profiles().assign(visit=lambda d: d["visit"].map({1: name, 2: "Week 2", 3: "Week 3"}))
    with pytest.raises(pt.InputError, match="unplanned-visits"):
        analyze(data, **MEAN)
    assert len(analyze(data, **MEAN, allow="unplanned-visits").visits) == 3


def test_a_visit_named_mean_stays_that_visit():
    data = profiles().assign(visit=lambda d: d["visit"].map({1: "a", 2: "b", 3: "mean"}))
    result = analyze(data, **MEAN)
    assert result.results["estimate"][0] == close(result.visits["estimate"].iloc[2])
    assert "not the visits' mean" in caught(analyze, data, **MEAN)[errors.ReadingWarning]


def test_dropout_from_a_falling_course_turns_no_figure_round():
    """The treated are 1 lower at every visit, and most of them leave before the fall."""
    data = profiles([(60, 60)], dropout=0)
    treated = data["arm"] == "T"
    data["y"] = data["x"] / 5 + np.sin(data.index**2) / 5 - 10 * data["visit"] - treated
    result = analyze(data[~treated | (data["visit"] == 1) | (data["USUBJID"] % 4 == 0)], **MEAN)
    assert set(result.arms["quantity"]) == {"ls_mean"}
    assert [-result.arms["estimate"].diff()[1], result.stages["effect"][0]] == close([-1, -1], abs=0.2)
