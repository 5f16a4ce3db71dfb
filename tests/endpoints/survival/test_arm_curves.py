"""Each arm's median and its rates at landmarks, and the bands of its curve."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from tests.endpoints.survival.trials import PILOT, TIMES, figures, followed, near
from tests.helpers import COLUMNS, analyze, close, in_r, shared, warns


def test_the_pilots_medians_and_rates():
    arms = pt.analyze(shared("data/adtte.xpt"), **PILOT, landmark=90).arms.set_index(["quantity", "arm"]).sort_index()
    limits = arms[["estimate", "ci_lower", "ci_upper"]]
    assert limits.loc[["median"]].to_numpy()[2:].tolist() == [[36, 23, 46], [33, 27, 48]]
    assert limits.loc[("median", "Placebo")].isna().all(axis=None)
    assert limits.loc[("survival", "Placebo")].to_numpy()[0] == close([0.6714718001, 0.5550928492, 0.763765826], 1e-9)


WEIGHTS = """n <- table(d$stage, d$arm); stage <- as.character(d$stage)
    d$w <- (n[, 1] * n[, 2] / rowSums(n))[stage] / n[cbind(stage, d$arm)]; d$id <- seq_len(nrow(d))"""


@pytest.mark.r
@pytest.mark.parametrize(
    ("sizes", "weights"), [([(70, 50)], ""), ([(60, 60), (50, 20), (15, 45)], ", weights = w, robust = TRUE, id = id")]
)
def test_they_are_survfits_with_greenwoods_variance_or_for_several_units_its_robust_one(sizes, weights):
    data = followed(sizes)
    result = analyze(data, **TIMES, landmark="5,20.5")
    code = f"""{WEIGHTS}
        fit <- survfit(Surv(y, status == 1) ~ arm, d, conf.type = "log-log"{weights})
        at <- summary(fit, c(5, 20.5))
        list(t(summary(fit)$table[, c("median", "0.95LCL", "0.95UCL")]), rbind(at$surv, at$std.err, at$lower, at$upper),
          rbind(fit$surv, fit$lower, fit$upper))"""
    medians, rates, bands = np.split(in_r(code, "survival", data=data), [6, 22])
    assert figures(result, "median", ["estimate", "ci_lower", "ci_upper"]).ravel() == near(medians)
    assert figures(result, "survival").ravel() == near(rates)
    points = result.curves.query("x > 0").sort_values("arm", kind="stable")
    bands = bands.reshape(-1, 3)
    assert points[["y", "lower", "upper"]].to_numpy() == near(np.where(np.isnan(bands), bands[:, :1], bands))


@pytest.mark.r
@pytest.mark.parametrize("sizes", [[(70, 50)], [(60, 60), (50, 20), (15, 45)]])
def test_the_incidence_is_survfits(sizes):
    data = followed(sizes, causes=(1, 1, 1, 1, 2))
    code = f"""{WEIGHTS}
        at <- summary(survfit(Surv(y, factor(status)) ~ arm, d, weights = w, conf.type = "log-log"), c(5, 20.5))
        rbind(at$pstate[, 2], at$std.err[, 2], at$lower[, 2], at$upper[, 2])"""
    result = analyze(data, **TIMES, competing=2, landmark=[20.5, 5])
    assert figures(result, "incidence").ravel() == near(in_r(code, "survival", data=data))
    first = result.curves.query("y >= 0.5").groupby("arm")["x"].min()
    assert figures(result, "median", "estimate").tolist() == first.tolist()


def small(treated_status):
    status = [1, 1, 1, 1, *treated_status]
    return pd.DataFrame({"stage": 1, "arm": [*"PPPPTTTT"], "y": [1, 2, 6, 8, 1, 3, 5, 9], "status": status})


def test_a_curve_that_sits_at_one_half_has_the_middle_of_its_stay_unless_that_never_ends():
    assert figures(analyze(small([1, 1, 0, 1]), **TIMES), "median", "estimate").tolist() == [4, 6]
    assert figures(analyze(small([1, 1, 0, 0]), **TIMES), "median", "estimate").tolist() == [4, 3]


def test_a_landmark_past_the_follow_up_has_no_figure_unless_the_curve_has_ended():
    with warns(pt.PtBridgeWarning, "past the follow-up.*T: Follow-up: to 9 on treatment$"):
        result = analyze(small([1, 1, 0, 0]), **TIMES, landmark=[9, 10])
    assert figures(result, "survival", "estimate") == near([0, 0, 0.5, np.nan])


def test_arms_with_the_same_outcomes_in_each_stage_agree_whatever_the_ratio_and_the_follow_up():
    once = followed().query("arm == 'P'")
    data = pd.concat([once, once.assign(arm="T"), *[once.query("stage == 2").assign(arm="T")] * 4])
    control, treated = figures(analyze(data, **TIMES, landmark=[10, 50]), "survival", "estimate").reshape(2, 2)
    assert treated == close(control)
    pooled = pt.analyze(data, **(COLUMNS | {"stage": None}), **TIMES, landmark=10)
    assert np.ptp(figures(pooled, "survival", "estimate")) > 0.01


@pytest.mark.parametrize("wrong", [0, "30,", "soon", -1])
def test_a_landmark_is_a_time(wrong):
    with pytest.raises(pt.InputError, match="landmark must be"):
        analyze(followed(), **TIMES, landmark=wrong)


@pytest.mark.r
@pytest.mark.parametrize("options", [{}, {"competing": 2}])
def test_the_second_program_agrees(options, tmp_path):
    followed(causes=(1, 1, 1, 2) if options else (1,)).to_csv(tmp_path / "trial.csv", index=False)
    record = pt.validate(tmp_path / "trial.csv", **COLUMNS, **TIMES, **options, landmark=[0.5, 20, 500])
    assert record.passed, str(record)
    assert {record.coverage[part] for part in ("estimates", "inference", "tables", "curves")} == {"checked"}


def test_a_figure_past_the_follow_up_of_a_large_stage_is_warned_of():
    data = followed([(40, 40), (60, 60)])
    short = (data["stage"] == 1) & (data["y"] > 25)
    data = data.assign(y=data["y"].mask(short, 25), status=data["status"].mask(short, 0))
    with warns(pt.PtBridgeWarning, "stages with 60% of the weight, at time 30"):
        analyze(data, **TIMES, landmark=[10, 30])
    assert not any("others' hazards" in text for text in analyze(data, **TIMES, landmark=25).warnings)
