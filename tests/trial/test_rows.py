"""Tables whose rows are not simply one for each patient."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import FLAGS, analyze, caught, cli, left_out, make_trial, shared, warns
from tests.trials import long_trial


def test_subjects_who_lack_the_chosen_visit_are_counted():
    options = {"outcome": "CHANGE", "arm": "THERAPY", "control": "PLACEBO", "where": "VISIT=7"}
    for identifier in (None, "PATIENT"):
        with warns(errors.MissingDataWarning, "43 with no selected row"):
            result = pt.analyze(shared("data/antidepressant.csv"), **options, id=identifier)
        assert left_out(result) == {"filtered out": 436, "missing outcome: no row of the subject passes the filter": 43}


def test_subjects_outside_the_chosen_population_are_not_missing():
    data = long_trial().assign(itt=lambda d: d["itt"].mask(d["record_id"] < 5, "N")).drop([124, 125, 126])
    assert left_out(analyze(data, where=["week=12", "itt=Y"])) == {
        "filtered out": 122,
        "missing outcome: no row of the subject passes the filter": 2,
    }


@pytest.mark.parametrize("identifier", ["record_id", "Patient ID", "SUBJID", "id", "study_id"])
def test_a_repeating_id_is_pointed_out(identifier, tmp_path):
    long_trial(identifier).fillna(0).to_csv(path := tmp_path / "long.csv", index=False)
    assert "its 120 values fill 240 rows" in caught(analyze, path)[errors.ReadingWarning]
    assert errors.ReadingWarning not in caught(analyze, path, where="week=12")


def test_numbers_that_start_again_in_each_arm_are_no_subjects_id():
    assert errors.ReadingWarning not in caught(analyze, make_trial([(60, 60)]).assign(id=[*range(60)] * 2))


def test_an_arm_and_a_covariate_in_the_first_row_alone_are_the_subjects(tmp_path):
    data = long_trial()
    data.assign(**{name: data[name].where(data["week"] == 0) for name in ("arm", "stage", "age")}).to_csv(
        path := tmp_path / "redcap.csv", index=False
    )
    options = {"where": "week=12", "covariate": "age"}
    with pytest.warns(errors.ReadingWarning, match="'arm' is blank in 120 selected rows"):
        pd.testing.assert_frame_equal(analyze(path, **options).to_frame(), analyze(data, **options).to_frame())


def cells(last):
    rows = [
        (stage, arm, n, mean, 2) for stage, n in ((1, 60), (2, 40), (last, 100)) for arm, mean in (("P", 1), ("T", 1.4))
    ]
    return pd.DataFrame(rows, columns=["stage", "arm", "n", "mean", "sd"])


def test_totals_among_summaries_are_not_counted_twice_in_silence():
    for name in ("Total", "All stages", "OVERALL"):
        with pytest.raises(pt.InputError, match=r"is a total \(rows 5, 6"):
            pt.analyze_summaries(cells(name), control="P")
    with pytest.raises(pt.InputError, match="'Both' in column 'site' is a total"):
        pt.analyze_summaries(cells("Both").assign(site=lambda d: d["stage"], stage=1), control="P", strata="site")
    assert "looks like a total" in caught(pt.analyze_summaries, cells("1-2"), control="P")[errors.ReadingWarning]
    assert errors.ReadingWarning not in caught(pt.analyze_summaries, cells(3).assign(n=60), control="P")


def test_times_that_differ_by_a_rounding_are_tied():
    data = make_trial([(20, 20)]).assign(y=lambda d: (d["y"].abs() * 2).round() / 10 + 0.1, cnsr=0)
    start = np.random.default_rng(1).uniform(20, 80, len(data))
    computed = data.assign(y=(start + data["y"]) - start)
    assert computed["y"].nunique() > data["y"].nunique()
    options = {"endpoint": "survival", "censor": "cnsr"}
    pd.testing.assert_frame_equal(analyze(computed, **options).to_frame(), analyze(data, **options).to_frame())


def test_an_option_given_twice_is_pointed_out(tmp_path):
    make_trial().to_csv(path := tmp_path / "trial.csv")
    done = cli("analyze", path, *FLAGS, "--alpha", "0.1", "--alpha=0.2", "--method", "ols", "--method", "wls")
    assert "--alpha takes one value, but was given 2 times. The last, '0.2', is used." in done.stderr
    assert "--method takes" not in done.stderr
    assert "alpha 0.2," in done.stdout


def test_neither_a_status_nor_a_covariate_is_taken_from_another_parameter():
    wide = make_trial([(20, 20)]).assign(id=range(40), y=lambda d: d["y"].abs())
    data = pd.concat([wide.assign(param="PFS", event="Y", base=1.0), wide.assign(param="DEATH", event="")])
    with pytest.raises(pt.InputError, match="never has the event value 'Y'"):
        analyze(data, endpoint="survival", status="event", event="Y", where="param=DEATH")
    with pytest.raises(pt.InputError, match="0 treated and 0 control outcomes"):
        analyze(data, covariate="base", where="param=DEATH")
