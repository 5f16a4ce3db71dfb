"""The second program's simulator: its fits of many trials at once, and how it is compared with ours."""

import re
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import pt_bridge as pt
from pt_bridge.simulation import run
from pt_bridge.validation.qualification import simulations
from pt_bridge.validation.r import simulation
from pt_bridge.validation.r.bridge import Bridge, r_reference
from pt_bridge.validation.r.program import program_files
from pt_bridge.validation.r.simulation import Point, chosen_points, r_simulation_checks, rate_tolerance
from tests.helpers import close, in_r, scenario
from tests.validation.faults import after

SOURCE = f'for (part in Sys.glob("{r_reference().as_posix()}/second_program/*.R")) source(part); set.seed(1)'
STAGES = [{"n_control": 40, "n_treatment": 40}, {"n_control": 41, "n_treatment": 20}]
MEANS = {"theta": 0.45, "sd_control": 1, "sd_treatment": 1.3}
RISKS = {"endpoint": "binary", "control_rate": 0.3}
HAZARDS = {"endpoint": "survival", "theta": 0.6, "alternative": "less", "control_hazard": 0.5, "follow_up": 1}
LOOKS = {"looks": [0.5, 1]}


def schedule(*thetas):
    return {"accrual": 50, "arm": [{"name": f"T{i}", "open": 0, "close": 8, "theta": t} for i, t in enumerate(thetas)]}


def checked(keys, method=None, trials=(20_000, 3000)):
    own = pt.Scenario(**keys)
    return r_simulation_checks([Point(own, 0, own, method, *trials)], Bridge())[0][1]


@pytest.mark.r
def test_its_fits_of_categories_are_those_of_polr():
    code = """sums <- lapply(1:4, function(cell) t(rmultinom(20, 25, c(0.01, cell, 2, 3))))
    fit <- categories_fit(lapply(list(1:2, 3:4), function(own) lapply(sums[own], function(x) list(sums = x))))
    c(fit, as.data.frame(t(sapply(1:20, function(i) {
      d <- data.frame(expand.grid(y = 1:4, arm = 0:1, unit = 0:1), n = unlist(lapply(sums, `[`, i, )))
      own <- MASS::polr(factor(y) ~ arm + unit, d[d$n > 0, ], n, Hess = TRUE, control = list(reltol = 1e-14))
      coef(summary(own))["arm", 1:2]
    }))))"""
    together, by_polr = in_r(f"{SOURCE}\n{code}", "MASS").reshape(2, -1)
    assert together == close(by_polr, abs=1e-3)


@pytest.mark.r
def test_its_fits_of_hazards_are_those_of_coxph_and_survdiff():
    code = """stages <- data.frame(number = 1:2, n_control = 20, n_treatment = c(25, 10), control_hazard = 1:2)
    design <- list(theta = 0.7, dropout = 0.3, stages = cbind(stages, start = 0:1, end = 1:2))
    units <- followed_units(design, NULL, 10)
    now <- seq(1.3, 2.5, length.out = 10)
    fits <- lapply(c("stratified", "logrank"), hazards_fit, units, design, now)
    list(fits[[1]][1:2], (fits[[2]]$estimate / fits[[2]]$se)^2, t(sapply(1:10, function(i) {
      d <- stack_rows(1:2, function(u) with(units[[u]], data.frame(
        u, treated, y = pmin(time[, i], now[i] - entry), event = event[, i] & time[, i] <= now[i] - entry
      )))
      model <- Surv(y, event) ~ treated + strata(u)
      c(coef(summary(coxph(model, d[d$y > 0, ])))[c(1, 3)], survdiff(model, d[d$y > 0, ])$chisq)
    })))"""
    together, one_by_one = in_r(f"{SOURCE}\n{code}", "survival").reshape(2, -1)
    assert together == close(one_by_one, abs=1e-4)


@pytest.mark.r
def test_its_fits_over_visits_are_those_of_the_second_programs_analysis():
    """The df are only near, but move the critical value by less than 0.01."""
    code = """t(sapply(1:6, function(i) {
      patients <- data.frame(unit = factor(rep(1:2, c(50, 30))), treated = rep(c(0, 1, 0, 1), c(25, 25, 20, 10)))
      y <- t(apply(matrix(rnorm(240), 3), 2, cumsum)) * (1 + patients$treated) + as.integer(patients$unit)
      patients$profile <- replace(y, col(y) > sample(1:3, 80, TRUE, c(1, 1, 8)), NA)
      colnames(patients$profile) <- 1:3
      units <- lapply(split(patients, patients$unit), function(unit) lapply(0:1, function(arm) {
        own <- cbind(1, unit$profile[unit$treated == arm, ])
        list(sums = rbind(c(sapply(2:4, function(last) {
          crossprod((replace(own, is.na(own), 0) * (col(own) <= last))[!is.na(own[, last]), ])
        }))))
      }))
      fits <- list(profiles_fit(lapply(units, lapply, function(cell) list(sums = cell$sums[c(1, 1), ])), 3),
        visit_fit(patients, list(tested = 1:3 == 3, tipping_point = FALSE)))
      sapply(fits, function(fit) c(fit$estimate[1], fit$se[1], qt(0.975, fit$df[1])))
    }))"""
    together, one_by_one = in_r(f"{SOURCE}\n{code}").reshape(2, 3, -1)
    assert together[:2] == close(one_by_one[:2], abs=1e-3)
    assert together[2] == close(one_by_one[2], abs=0.01)


AGREED = {
    "skew and drift": MEANS | {"distribution": "lognormal", "sdlog": 0.7, "drift": 3, "margin": 0.1, "stages": STAGES},
    "rare risks": RISKS | {"control_rate": 0.04, "measure": "rr", "theta": 2, "stages": STAGES},
    "a family": MEANS | {"schedule": schedule(0.4, 0.4, 0), "monitoring": LOOKS | {"family": 3, "harm": -1}},
    "benefit": RISKS
    | {"theta": 0, "alternative": "two-sided", "schedule": schedule(-0.15, 0, 0.15), "delay": 1}
    | {"monitoring": LOOKS | {"benefit": "lower", "futility_effect": 0.01}},
    "given bounds": MEANS
    | {"stages": STAGES, "monitoring": LOOKS | {"efficacy": [2.5, 1.8], "futility_spending": -2, "power": 0.8}},
    "a posterior": MEANS
    | {"stages": STAGES, "monitoring": LOOKS | {"posterior": 0.97, "prior_sd": 0.3, "prior_mean": 0}},
    "looks by events": HAZARDS
    | {"duration": 1, "stages": STAGES, "delay": 0.1, "monitoring": LOOKS | {"spending": "none", "futility": 0.5}},
}


@pytest.mark.r
@pytest.mark.parametrize("name", AGREED)
def test_both_simulators_agree(name):
    checks = checked(AGREED[name])
    assert [one for one in checks if one.status != "passed"] == []
    assert {"rejection_rate", "bias", "mse", "coverage"} < {one.quantity for one in checks}


@pytest.mark.r
@pytest.mark.parametrize(
    ("keys", "method", "why"),
    [
        (HAZARDS | {"schedule": schedule(0.6, 1), "monitoring": LOOKS}, None, "counts of events"),
        (RISKS | {"theta": 0.1, "stages": STAGES}, "scas", "lacks scas"),
        (MEANS | {"visits": 3, "correlation": 0.5, "dropout": 0.6, "stages": STAGES}, None, "too few"),
        (MEANS | {"stages": STAGES, "monitoring": LOOKS}, "oracle", "method"),
    ],
)
def test_what_r_cannot_simulate_is_not_run(keys, method, why):
    (only,) = checked(keys, method, (200, 200))
    assert only.status == "not run"
    assert why in only.note


@pytest.mark.r
def test_a_key_that_r_does_not_know_is_not_run(monkeypatch):
    after(simulation, "_request", lambda own: own | {"text": f"washout = 2\n{own['text']}"})(monkeypatch)
    (only,) = checked(MEANS | {"stages": STAGES})
    assert (only.status, only.note) == ("not run", "R did not simulate this: it does not know the key 'washout'.")


@pytest.mark.r
def test_a_wrong_power_and_a_lacking_row_fail(monkeypatch):
    def wrong(tables):
        return [tables[0].assign(rejection_rate=tables[0]["rejection_rate"] + 0.1), tables[1][:1], tables[2]]

    after(run, "_tables", wrong)(monkeypatch)
    checks = checked(MEANS | {"stages": STAGES, "monitoring": LOOKS})
    power, row = (one for one in checks if one.status == "failed")
    assert (power.quantity, row.quantity) == ("rejection_rate", "row")
    assert power.note.endswith(f"sees a rejection rate that is off by more than {100 * power.tolerance:.1f} points")


@pytest.mark.parametrize("name", simulations.SCENARIOS)
def test_each_endpoints_default_run_would_see_83_for_73_per_cent(name, tmp_path):
    """Even if chance has moved the programs towards each other by 2.5 SEs."""
    (point,), _ = chosen_points(simulations.points(tmp_path)[f"simulated {name}"].source, None, None)
    assert 1.5 * rate_tolerance(0.83, point.trials, 0.73, point.r_trials) < 0.1


@pytest.mark.parametrize("trials", [(100, 100), (400, 4000), (1500, 4000), (20_000, 1500)])
@pytest.mark.parametrize("rate", [0.0002, 0.003, 0.025, 0.5, 0.95])
def test_a_right_rate_hardly_ever_fails(rate, trials):
    counts = [np.arange(stats.binom.ppf(1e-9, n, rate), stats.binom.isf(1e-9, n, rate) + 1) for n in trials]
    ours, theirs = np.ix_(*(count / n for count, n in zip(counts, trials, strict=True)))
    fails = np.abs(ours - theirs) > rate_tolerance(ours, trials[0], theirs, trials[1])
    chances = [stats.binom.pmf(count, n, rate) for count, n in zip(counts, trials, strict=True)]
    assert chances[0] @ fails @ chances[1] < 2e-6


def test_a_large_grid_says_which_points_are_simulated():
    grid = scenario(grid={"theta": [0, 0.2, 0.4, 0.6, 0.8], "sd_control": [1, 2]})
    points, (left,) = chosen_points(grid, None, 300)
    assert [(one.index, one.trials, one.r_trials) for one in points] == [(index, 300, 300) for index in (0, 3, 6, 9)]
    assert left.status == "not run"
    assert "10 points, only these were simulated: theta=0, sd_control=1; theta=0.2, sd_control=2; " in left.note


def test_a_scenario_that_would_take_minutes_waits_for_iterations():
    large = scenario([(100_000, 100_000, 1, 1)], distribution="t")
    points, (left,) = chosen_points(large, None, None)
    assert (points, left.status) == ([], "not run")
    assert len(chosen_points(large, None, 100)[0]) == 1


def test_no_two_files_of_the_second_program_define_one_name():
    """They are sourced together, so the later would silently replace the earlier."""
    source = "".join(file.read_text(encoding="utf-8") for file in program_files())
    names = Counter(re.findall(r"^(\S+) <-", source, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
