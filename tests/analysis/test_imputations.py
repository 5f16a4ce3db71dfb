import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pt_bridge as pt
from pt_bridge.errors import IncompleteAnalysisError, InputError
from pt_bridge.estimators.rubin import pooled_correlation, rubin
from pt_bridge.io import read
from tests.helpers import COLUMNS, FLAGS, ROOT, analyze, cli, close, in_r, left_out, make_trial
from tests.trials import MODELS, VISITS, mixed, profiles

MICE = {"imputation": ".imp"}


def stacked(data, columns=("y",), count=4, seed=0):
    """As mice's complete(..., "long", include = TRUE), with a fifth of the values drawn from other rows."""
    rng, data = np.random.default_rng(seed), data.assign(**{".id": range(1, len(data) + 1)})
    lost = rng.random(len(data)) < 0.2
    sets = [data.assign(**{name: data[name].mask(lost) for name in columns})]
    for _ in range(count):
        donors = np.where(lost, rng.choice(np.flatnonzero(~lost), len(data)), np.arange(len(data)))
        sets.append(data.assign(**{name: data[name].to_numpy()[donors] for name in columns}))
    return pd.concat([one.assign(**{".imp": number}) for number, one in enumerate(sets)], ignore_index=True)


def platform():
    data = mixed(units=3, size=120)
    data["arm"] = data["arm"].mask((data.index % 4 == 0) & (data["stage"] > 0), "U")
    data = data.assign(died=(data["status"] == 1) * 1, size=np.exp(data["y"] / 3))
    return stacked(data, ("y", "yes", "grade", "time", "status", "died", "size", "kind"), 3)


def over_visits():
    return stacked(profiles(dropout=0)[["stage", "arm", "base", "USUBJID", "visit", "y"]], count=3)


def by_formula(estimates, errors, complete):
    """van Buuren, Flexible Imputation of Missing Data, section 2.3, which is what mice's pool computes."""
    m, within, between = len(estimates), np.mean(np.square(errors)), np.var(estimates, ddof=1)
    total = within + (1 + 1 / m) * between
    share, increase = (1 + 1 / m) * between / total, (1 + 1 / m) * between / within
    df = (m - 1) / share**2
    if np.isfinite(complete):
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        df = df * observed / (df + observed)
    return np.mean(estimates), np.sqrt(total), df, (increase + 2 / (df + 3)) / (increase + 1)


def sets_of(data, **options):
    return [analyze(data[data[".imp"] == k].drop(columns=".imp"), **options) for k in range(1, data[".imp"].max() + 1)]


def test_the_figures_of_mice():
    """From mice's pool.scalar(Q, U, n = 25, k = 2) at 61083e66, and with n = Inf."""
    estimates, errors = [1.2, 0.7, 1.9, 1.1, 1.4], np.sqrt([0.5, 0.45, 0.62, 0.51, 0.48])
    assert list(vars(rubin(estimates, errors, 23)).values()) == close(
        [1.26, 0.8623224454924, 10.79226193893, 0.4113024873807]
    )
    assert list(vars(rubin(estimates, errors)).values()) == close(
        [1.26, 0.8623224454924, 41.23458646168, 0.3425891695834]
    )


@pytest.mark.r
def test_against_lm_in_each_set():
    data = stacked(make_trial())
    fits = 'sapply(1:4, function(k) coef(summary(lm(y ~ arm + factor(stage), d[d$.imp == k, ])))["armT", 1:2])'
    estimate, se, df, fraction = by_formula(*in_r(fits, data=data).reshape(-1, 2).T, 230 - 4)
    (row,) = analyze(data, method="ols", alternative="two-sided", **MICE).results.itertuples()
    assert (row.estimate, row.se, row.df, row.missing_information) == close((estimate, se, df, fraction))
    assert row.p_value == close(2 * stats.t.sf(abs(estimate / se), df))
    assert (row.ci_lower, row.ci_upper) == close(stats.t.interval(0.95, df, estimate, se))
    assert (row.n_treatment, row.n_control, row.imputations) == (110, 120, 4)


CASES = {
    "means": {"method": "all", "adjust": "holm", "subgroup": "kind", "posterior": True, "prior_sd": 1},
    "joint": {"method": ["joint", "stratified"], "covariate": "x", "adjust": "dunnett"},
    "logs": {"outcome": "size", "transform": "log", "method": "stratified", "inference": "small-sample"},
    "risks": MODELS["logistic"] | {"method": "all", "measure": "rd", "subgroup": "kind", "margin": 0.1},
    "odds": MODELS["logistic"] | {"method": "recommended", "posterior": True, "where": [".imp=1", ".imp=3"]},
    "cox": MODELS["cox"] | {"method": ["logrank", "stratified"], "landmark": 4},
    "rmst": MODELS["cox"] | {"method": "recommended", "measure": "rmst", "horizon": 4, "posterior": True},
    "ordinal": MODELS["ordinal"] | {"describe": "kind"},
}


@pytest.mark.parametrize("case", [name for name in CASES if name != "odds"])
def test_each_row_pools_the_sets_own(case):
    options = {name: one for name, one in CASES[case].items() if name not in ("adjust", "posterior", "prior_sd")}
    result, sets = analyze(platform(), **options, **MICE), sets_of(platform(), **options)
    scale = np.log if result.options.ratio else np.array
    for table, name in (("results", "estimate"), ("subgroups", "estimate"), ("stages", "effect")):
        pooled, own = getattr(result, table), [getattr(one, table) for one in sets]
        for index, row in pooled.iterrows():
            estimates, errors = ([one[column][index] for one in own] for column in (name, "se"))
            df = np.mean([one["df"][index] for one in own]) if "df" in row else np.inf
            expected = by_formula(scale(estimates), errors, df)
            assert (scale(row[name]), row["se"], row.get("df", expected[2])) == close(expected[:3], 1e-8)
    null = result.options.null
    assert (result.results["reject"] == (result.results["ci_lower"] > null)).all()
    assert "median" not in set(result.arms["quantity"])
    assert not len(result.homogeneity)
    assert "Not pooled, and so left out: the tests of equal effects" in " ".join(str(result).split())


@pytest.mark.parametrize("case", CASES)
def test_no_set_stands_for_all(case):
    data = platform()
    turned = data.assign(**{".imp": data[".imp"].replace({1: 3, 3: 1})})
    one, other = (analyze(each, **CASES[case], **MICE) for each in (data, turned))
    for name, table in vars(one).items():
        if isinstance(table, pd.DataFrame) and name != "warning_details":
            pd.testing.assert_frame_equal(table, getattr(other, name), rtol=1e-6, obj=name)


def test_visits_are_pooled_and_mice_numbers_rows():
    data = over_visits().rename(columns={"USUBJID": "patient"})
    data = data[[".imp", ".id", *data.columns[:-2]]]
    result, sets = analyze(data, **VISITS, **MICE), sets_of(data, **VISITS)
    for index, row in result.visits.iterrows():
        estimates, errors, df = ([one.visits[name][index] for one in sets] for name in ("estimate", "se", "df"))
        assert (row["estimate"], row["se"], row["df"]) == close(by_formula(estimates, errors, np.mean(df))[:3])
    assert result.results["n_control"][0] == 55
    assert result.curves["y"].to_numpy() == close(np.mean([one.curves["y"] for one in sets], axis=0))
    assert result.curves["lower"].isna().all()
    assert analyze(data.assign(DTYPE="MI"), **VISITS, **MICE).results.equals(result.results)


def test_rows_add_up_and_the_file_is_read_once(tmp_path, monkeypatch):
    data, opened = stacked(make_trial()).rename(columns={".imp": "_Imputation_"}), []
    data.to_csv(path := tmp_path / "mi.csv", index=False)
    monkeypatch.setattr(read, "read_source", lambda *one, real=read.read_source: opened.append(one) or real(*one))
    result = analyze(path, imputation="_imputation_", method="moderated")
    assert len(opened) == 1
    assert left_out(result) == {"unimputed set 0": 230, "further imputations of the same rows": 690}
    assert result.flow.iloc[[0, -1], 2:].to_numpy().tolist() == [[110, 120]] * 2
    assert not result.warnings
    done = cli("analyze", path, *FLAGS, "--imputation", "_Imputation_", "--method=moderated", "--format", "json")
    assert json.loads(done.stdout)["results"][0]["se"] == close(result.results["se"][0])


@pytest.mark.parametrize("column", [".imp", "_Imputation_", "IMPNUM", "X_Imputation_", "_mi_m"])
def test_a_stacked_file_needs_the_option(column):
    data = stacked(make_trial()).rename(columns={".imp": column})
    for each in (data, data.rename(columns={".id": "USUBJID"})):
        with pytest.raises(InputError, match=f'imputation="{column}"'):
            analyze(each)
    assert "too small" in analyze(data, where=f"{column}=2").warnings[0]
    assert any("too small" in one for one in analyze(data, allow="imputed-rows").warnings)


def test_a_drug_or_a_flag_is_no_imputation():
    assert not analyze(make_trial().assign(IMP=np.arange(230) % 3), method="moderated").warnings
    assert len(analyze(make_trial().assign(imputation=np.arange(230) % 9 // 8)).results)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[d[".imp"] < 2], "has 1 imputation"),
        (lambda d: d.drop(index=700), "Imputation 3 has 229 patients"),
        (lambda d: d.assign(arm=d["arm"].mask(d.index == 700, "T")), "1 and 3 differ in their arms"),
        (lambda d: d.assign(stage=d["stage"].mask(d.index == 700, 2)), "differ in their stages"),
        (lambda d: d.assign(**{".id": d[".id"].mask(d.index == 700, 999)}), "differ in their subjects"),
        (lambda d: d.assign(y=d["y"].mask(d.index == 700)), "differ in how many patients have complete data"),
        (lambda d: d.assign(y=d["y"].mask(d[".imp"] == 2, 1)), "In imputation 2: .*variance is zero"),
        (lambda d: d.assign(**{".imp": d[".imp"].replace(0, np.nan)}), "gives no imputation in rows"),
        (lambda d: d.assign(**{".imp": d[".imp"] / 2}), "numbered from 1"),
        (lambda d: d[(d[".imp"] == 0) | (d[".id"] % 5 == 0)], "must hold every patient"),
    ],
)
def test_sets_that_cannot_be_pooled(change, message):
    with pytest.raises(InputError, match=message):
        analyze(change(stacked(make_trial())), **MICE)


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "permutation"},
        {"check_level": True},
        {"combination_test": True},
        {"impute": "jump-to-reference"},
        {"tipping_point": True},
        {"as_of": "3", "date": "stage"},
    ],
)
def test_pairings_that_are_refused(options):
    with pytest.raises(InputError, match="imputation"):
        analyze(stacked(make_trial()), **MICE, **options)


def test_monitor_refuses(tmp_path):
    rule = {"looks": [0.5, 1], "patients": 400}
    with pytest.raises(InputError, match="not for interim looks"):
        pt.monitor(stacked(make_trial()), history=tmp_path / "h.json", monitoring=rule, **COLUMNS, **MICE)


def test_a_score_method_is_a_wald_test_and_needs_events():
    data, options = platform(), MODELS["logistic"] | MICE
    assert any("Wald test" in one for one in analyze(data, method="scas", **options).remarks)
    rare = data.assign(yes=data["yes"] * (data[".id"] % 9 == 0))
    with pytest.raises(IncompleteAnalysisError, match="by scas.*so few events.*mh") as error:
        analyze(rare, method=["scas", "mh"], **options)
    assert set(error.value.result.stages["method"]) == {"mh"}
    with pytest.raises(InputError, match="so few events"):
        analyze(data.assign(yes=data["yes"] * (data["arm"] == "P")), method="scas", treatment="T", **options)


def test_warnings():
    data = stacked(make_trial())
    same = pd.concat([make_trial().sample(frac=1, random_state=k).assign(m=k) for k in (1, 2)])
    result = analyze(same, imputation="m")
    assert "Every imputation gives the same estimate" in result.warnings[0]
    assert result.results["p_value"][0] == close(analyze(make_trial()).results["p_value"][0])
    assert "still missing" in analyze(data.assign(y=data["y"].mask(data[".id"] == 3)), **MICE).warnings[0]
    visits = over_visits()
    assert (
        "still missing" in analyze(visits.assign(y=visits["y"].mask(visits[".id"] == 3)), **VISITS, **MICE).warnings[0]
    )
    small = analyze(stacked(make_trial([(30, 4), (30, 5)])), **MICE).warnings
    assert any(one.startswith("In imputation") and "By moderated" in one for one in small)


@given(st.integers(0, 2**32), st.integers(2, 30), st.floats(1, 1e4))
def test_pooling_never_adds_information(seed, count, complete):
    rng = np.random.default_rng(seed)
    estimates, errors = rng.normal(size=(count, 2)), rng.uniform(0.1, 3, (count, 2))
    pooled = rubin(estimates[:, 0], errors[:, 0], complete)
    assert pooled.se**2 >= np.mean(errors[:, 0] ** 2)
    assert 0 < pooled.df < complete
    assert 0 < pooled.missing_information < 1
    correlation = pooled_correlation(estimates, errors, np.tile([[1, 0.5], [0.5, 1]], (count, 1, 1)))
    assert np.linalg.eigvalsh(correlation).min() > 0


def assert_validated(record):
    checks = record.to_frame()
    assert record.passed, checks[checks["status"] == "failed"].to_string()
    checks = checks[checks["key"] != "provenance.rows"]  # which is for the reading
    unchecked = checks[(checks["status"] == "not run") & checks["note"].str.contains("No reference|placed|coarse")]
    assert not len(unchecked), unchecked.to_string()


@pytest.mark.r
@pytest.mark.parametrize("case", [*CASES, "visits"])
def test_validate(case, tmp_path):
    data, options = (over_visits(), VISITS) if case == "visits" else (platform(), CASES[case])
    data.to_csv(path := tmp_path / "mi.csv", index=False)
    record = pt.validate(path, **COLUMNS | options | MICE)
    assert_validated(record)
    assert record.coverage["reading"] == "checked"


@pytest.mark.r
@pytest.mark.parametrize("case", ["odds", "visits"])
def test_validate_from_decoded_rows(case, tmp_path):
    data, options = (over_visits(), VISITS) if case == "visits" else (platform(), CASES[case])
    data.to_parquet(path := tmp_path / "mi.parquet")
    record = pt.validate(path, **COLUMNS | options | MICE)
    assert_validated(record)
    assert record.coverage["reading"] != "checked"


def test_statsmodels_sees_a_result_of_one_set(monkeypatch):
    data, options = stacked(make_trial()), COLUMNS | MICE | {"method": "ols", "against": "statsmodels"}
    assert pt.validate(data, **options).passed
    monkeypatch.setattr("pt_bridge.analysis.imputations.effects.rubin", lambda q, se, df: rubin([q[0]] * 2, se, df))
    assert not pt.validate(data, **options).passed


@pytest.mark.r
def test_the_second_program_refuses_a_stacked_file(tmp_path):
    stacked(make_trial()).to_csv(path := tmp_path / "mi.csv", index=False)
    done = subprocess.run(["Rscript", ROOT / "r_reference/second_program.R", path, *FLAGS], capture_output=True)
    assert b"imputed-rows" in done.stderr


def test_pictures_and_reports(tmp_path):
    result = analyze(platform(), **CASES["risks"], **MICE, report=tmp_path / "a.html")
    assert "averaged over the imputations" in (tmp_path / "a.html").read_text()
    assert result.plot("outcome").axes
    assert analyze(over_visits(), **VISITS, **MICE).plot("outcome").axes


def test_imputations_that_are_stacked_again_for_each_shift_are_noticed():
    once = make_trial([(20, 20)])
    sets = [
        once.assign(imp=number, Shift=shift, y=once["y"] + number * once.index / 99)
        for shift in (0, 1)
        for number in (1, 2)
    ]
    data = pd.concat(sets)
    assert any("'Shift'" in text for text in analyze(data, imputation="imp").warnings)
    with pytest.raises(pt.InputError, match="more than once"):
        analyze(data.assign(record_id=data.index), imputation="imp")
    assert analyze(data, imputation="imp", where="Shift=0").results["n_control"][0] == 20
