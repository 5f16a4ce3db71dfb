"""The test of proportional hazards beside Cox's model."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from tests.endpoints.survival.trials import TIMES, followed
from tests.helpers import COLUMNS, analyze, caught, close, in_r

ADJUSTED = {"covariate": "x", "factor": "band"}


def with_covariates():
    data, rng = followed(), np.random.default_rng(1)
    x = rng.normal(size=len(data)) + (data["arm"] == "T") - data["y"] / 30
    return data.assign(x=x, band=rng.choice([*"abc"], len(data)), site=rng.choice([*"NS"], len(data)))


@pytest.mark.r
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("options", "terms"), [({}, ""), (ADJUSTED, "+ x + band")])
def test_it_is_the_arms_row_of_cox_zph(ties, options, terms):
    data = with_covariates()
    fit = f"coxph(Surv(y, status) ~ arm {terms} + strata(stage, site), d, ties = '{ties}', eps = 1e-11)"
    found = analyze(data, **TIMES, **options, ties=ties, strata="site").proportional_hazards
    expected = in_r(f"cox.zph({fit})$table['arm', ]", "survival", data=data)
    assert found[["statistic", "df", "p_value"]].to_numpy()[0] == close(expected, 1e-8)


def test_crossing_hazards_are_told_in_a_sentence_and_no_warning():
    share = np.arange(0.5, 100) / 100
    times = np.append(-np.log(share), (-np.log(share)) ** 0.3)
    data = pd.DataFrame({"stage": 1, "arm": np.repeat([*"PT"], 100), "y": times, "status": (times < 3) * 1})
    assert not caught(analyze, data, **TIMES)
    assert "p < 0.0001. The ratio is an average over the follow-up." in " ".join(str(analyze(data, **TIMES)).split())


def test_there_is_none_without_coxs_model_or_with_one_time_of_events():
    one_time = followed([(30, 30)]).assign(y=lambda rows: 9 - rows["status"])
    assert analyze(one_time, **TIMES).proportional_hazards.empty
    assert analyze(followed(), **TIMES | {"method": "logrank"}).proportional_hazards.empty
    assert analyze(followed(causes=(1, 2)), **TIMES, competing=2).proportional_hazards.empty


@pytest.mark.r
@pytest.mark.parametrize("options", [{}, ADJUSTED])
def test_the_second_program_agrees_even_where_a_category_or_a_unit_has_no_event(options, tmp_path):
    data = with_covariates()
    data.loc[(data["band"] == "c") | ((data["site"] == "N") & (data["stage"] == 2)), "status"] = 0
    data.to_csv(tmp_path / "trial.csv", index=False)
    record = pt.validate(tmp_path / "trial.csv", **COLUMNS, **TIMES, **options, strata="site")
    assert record.passed, str(record)
    assert (record.to_frame()["key"] == "T, proportional_hazards").sum() == 3


def test_the_sandwich_variance_leaves_it_as_it_is():
    plain, robust = (analyze(followed(), **TIMES, variance=one).proportional_hazards for one in (None, "robust"))
    assert robust["statistic"][0] == close(plain["statistic"][0], 1e-8)
