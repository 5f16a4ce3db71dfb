"""--transform log, against the analysis of logs that were taken beforehand, and scipy."""

import numpy as np
import pytest
from scipy import stats

import pt_bridge as pt
from tests.helpers import analyze, close, make_trial
from tests.trials import VISITS, profiles

pytestmark = pytest.mark.filterwarnings("ignore::pt_bridge.PtBridgeWarning")
ENDS = ["estimate", "ci_lower", "ci_upper"]


def test_it_is_the_ratio_of_geometric_means():
    data = make_trial([(15, 9)]).assign(y=lambda d: np.exp(d["y"]))
    control, treated = (y for _, y in data.groupby("arm")["y"])
    result = analyze(data, transform="log", method="recommended", alternative="two-sided")
    welch = stats.ttest_ind(np.log(treated), np.log(control), equal_var=False)
    expected = [stats.gmean(treated) / stats.gmean(control), *np.exp(welch.confidence_interval()), welch.pvalue]
    assert list(result.results.loc[0, [*ENDS, "p_value"]]) == close(expected)
    assert list(result.arms["estimate"]) == close([stats.gmean(treated), stats.gmean(control)])
    assert "ratio of geometric means, treatment over P" in str(result)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "all"},
        {"method": "moderated", "inference": "permutation", "permutations": 99},
        {"method": "joint", "covariate": "x"},
        VISITS | {"baseline": "base"},
    ],
)
def test_a_margin_is_a_ratio_and_every_method_follows(options):
    logs = profiles() if "visit" in options else profiles().query("visit == 1")
    levels = logs.assign(y=np.exp(logs["y"]), base=np.exp(logs["base"]))
    ours, plain = analyze(levels, transform="log", margin=0.8, **options), analyze(logs, margin=-np.log(0.8), **options)
    assert ours.results[ENDS].to_numpy() == close(np.exp(plain.results[ENDS].to_numpy()), 1e-7)
    assert list(ours.results["p_value"]) == close(list(plain.results["p_value"]), 1e-7)
    assert ours.arms[ENDS].to_numpy() == close(np.exp(plain.arms[ENDS].to_numpy()), 1e-7)


def test_a_value_without_a_log_is_refused_and_not_dropped():
    data = make_trial().assign(y=lambda d: d["y"].abs().mask(d.index == 4, 0))
    with pytest.raises(pt.InputError, match="needs values above 0"):
        analyze(data, transform="log")
    with pytest.raises(pt.InputError, match="is for continuous outcomes"):
        analyze(data, transform="log", endpoint="ordinal")
