"""The jackknife refuses a trial in which one subject alone carries the comparison at a visit."""

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt

MODEL = {"outcome": "y", "arm": "arm", "control": "C", "id": "id", "visit": "visit", "covariance": "common"}
JUMP, TIPPING = {"impute": "jump-to-reference"}, {"tipping_point": True}


def trial(completers, sites=1):
    """At each site, 20 subjects an arm over three visits. Only the first `completers` treated reach the third."""
    rng, subject = np.random.default_rng(1), np.repeat(np.arange(40 * sites), 3)
    table = pd.DataFrame({"id": subject, "site": subject // 40, "visit": np.tile([1, 2, 3], 40 * sites)})
    treated = subject % 40 < 20
    table["arm"] = np.where(treated, "T", "C")
    table["y"] = rng.normal(size=40 * sites)[subject] + rng.normal(size=len(table)) + 2 * treated
    return table[~(treated & (table["visit"] == 3) & (subject >= completers))]


@pytest.mark.parametrize("sites", [1, 30])  # the means of so many sites are absorbed
@pytest.mark.parametrize(("at", "options"), [(3, JUMP), (3, TIPPING), (2, JUMP)])
def test_a_refit_that_cannot_compare_the_arms_is_refused(at, options, sites):
    with pytest.raises(pt.InputError, match="jackknife.*cannot be compared at visit 3 of 3.*impute.*fewer visits"):
        pt.analyze(trial(1, sites), **MODEL, strata="site", at=at, **options)


def test_each_remedy_gives_a_result():
    assert pt.analyze(trial(1), **MODEL, at=3).to_frame()["se"].item() > 0
    assert pt.analyze(trial(1), **MODEL, at=2, where={"visit": [1, 2]}, **JUMP).to_frame()["se"].item() > 0


def test_two_subjects_are_enough():
    assert pt.analyze(trial(2), **MODEL, at=3, **TIPPING).to_frame()["tipping_point"].item() < 0


def test_a_tipping_point_needs_only_its_own_visit():
    plain, tipped = (pt.analyze(trial(1), **MODEL, at=2, **options).to_frame() for options in ({}, TIPPING))
    assert tipped["se"].item() == plain["se"].item()
