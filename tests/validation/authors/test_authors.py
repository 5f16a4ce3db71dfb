import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest

import pt_bridge as pt
from pt_bridge.errors import MissingComponentError
from pt_bridge.paper.repository import SCRIPTS
from pt_bridge.paper.studies import STUDIES
from pt_bridge.validation.authors.checks import Checkout
from pt_bridge.validation.r.bridge import Bridge
from tests.helpers import COLUMNS, close, make_trial
from tests.paper.stream import RStream
from tests.validation.faults import plant_divisor
from tests.validation.records import failed

pytestmark = pytest.mark.r
# A script of our own with the same shape. Everything that the runner must skip would fail or leave a file.
OWN_SCRIPT = """
rm(list = ls())
library(noSuchPackage)
setwd("/no/such/folder")
repeats = 10^6
gap = function() mean(x_t1) - mean(x_p1)
for (case in 1:2) {
  print(case)
  if (case == 1) {truth = 0} else {truth = 3}
  workers = makeCluster(8)
  registerDoParallel(workers)
  runs = foreach(run = 1:repeats) %dopar% {
    set.seed(run + repeats * case)
    x_p1 = rnorm(5)
    x_t1 = rnorm(4, truth)
    return(c(gap() - truth, pnorm(-gap()) <= 0.05))
  }
  write.csv(runs, "overwritten.csv")
}
stop("the end")
"""


@pytest.fixture
def own_checkout(tmp_path):
    (path := tmp_path / SCRIPTS["main"].path).parent.mkdir()
    path.write_text(OWN_SCRIPT)
    return tmp_path


def test_the_runner_on_a_script_of_our_own(own_checkout):
    checkout = Checkout(own_checkout, True, Bridge())
    (run,) = checkout.run("main", "run_iterations", rows=np.array([2]), iterations=np.array([7]), variables=["x_t1"])
    stream = RStream(7 + 2 * 10**6)
    control, treated = stream.rnorm(5), stream.rnorm(4, 3)
    gap = treated.mean() - control.mean()
    assert run["x_t1"] == close(treated, 1e-14)
    assert [run["operand"][0], *run["returned"]] == close([gap, gap - 3, 1])
    own = checkout.run("main", "run_on_cells", values={"x_p1": np.array([1, 2]), "x_t1": np.array([2, 3])})
    assert own["operand"] == close([1, 0.15865525393145707])
    assert [file.name for file in own_checkout.rglob("*.*")] == ["sim_1.R"]
    (used,) = checkout.used.values()
    assert (used["sha256"], used["known_commit"]) == (hashlib.sha256(OWN_SCRIPT.encode()).hexdigest(), False)


def test_an_unknown_script_is_not_run(own_checkout):
    marker = own_checkout / "ran"
    (own_checkout / SCRIPTS["main"].path).write_text(f'x = file.create("{marker}")\n{OWN_SCRIPT}')
    with pytest.raises(pt.InputError, match="differs from the authors' commit.*trust_authors=True"):
        pt.validate(against="authors", authors=own_checkout)
    assert not marker.exists()


def test_a_trusted_script_with_other_terms_is_an_error_not_a_pass(own_checkout):
    options = COLUMNS | {"method": "ols", "against": "authors", "authors": own_checkout, "trust_authors": True}
    with pytest.raises(pt.errors.BridgeError, match="returns 2 terms"):
        pt.validate(make_trial([(5, 5), (5, 5)]), **options)


def test_a_missing_checkout_is_a_missing_component():
    with pytest.raises(MissingComponentError, match="`authors` or PT_BRIDGE_AUTHORS_DIR"):
        pt.validate(against="authors")


@pytest.mark.authors
def test_every_study_and_row(authors):
    record = pt.validate(against="authors", authors=authors, iterations=200)
    checks = record.checks.query("reference == 'authors'")
    assert set(checks["status"]) == {"passed"}
    assert checks["difference"].abs().max() < 1e-10
    rows = {f"{name} row {row + 1}" for name in SCRIPTS for row in range(len(STUDIES[name].rows))}
    assert set(checks["key"].str.split(",").str[0]) == rows
    assert [one["known_commit"] for one in record.provenance["inputs"]] == [True] * 10


@pytest.mark.authors
def test_line_ends_are_allowed_and_a_trusted_change_is_caught(authors, tmp_path):
    shutil.copytree(authors, copy := tmp_path / "copy", ignore=shutil.ignore_patterns(".git"))
    path = copy / SCRIPTS["three_stage"].path
    original = (Path(authors) / SCRIPTS["three_stage"].path).read_text()
    path.write_text(original, newline="\r\n")
    assert pt.validate(make_trial(), **COLUMNS, against="authors", authors=copy).passed
    path.write_text("var = function(x) mean((x - mean(x))^2)\n" + original)
    assert "p_value" in failed(
        pt.validate(make_trial(), **COLUMNS, against="authors", authors=copy, trust_authors=True), "authors"
    )


@pytest.mark.authors
@pytest.mark.parametrize(
    ("sizes", "options", "not_run"),
    [
        ([(30, 20), (30, 41)], {}, set()),
        ([(30, 20), (22, 41)], {"alternative": "less", "margin": 0.3}, {"design"}),
        ([(9, 8), (7, 6), (5, 14)], {"alternative": "two-sided"}, {"design", "ols", "wls"}),
        ([(9, 8), (7, 6), (5, 14), (11, 3)], {"margin": 0.2}, {"design", "ols", "wls"}),
    ],
)
def test_own_cells_through_the_authors_statements(sizes, options, not_run, authors, monkeypatch):
    known = {"known_sd_control": np.arange(1, len(sizes) + 1), "known_sd_treatment": 2}
    options = COLUMNS | known | options | {"against": "authors", "authors": authors}
    record = pt.validate(make_trial(sizes), **options)
    assert record.passed, str(record)
    skipped = record.checks.query("reference == 'authors' and status == 'not run'")["key"]
    assert set(skipped.str.removeprefix("T, ")) == not_run | {"moderated", "stratified"}
    plant_divisor(monkeypatch)
    assert "p_value" in failed(pt.validate(make_trial(sizes), **options), "authors")


@pytest.mark.authors
def test_a_permutation_p_value_is_not_run_and_each_fit_is_checked_once(authors):
    options = {"method": "estimated,ols,moderated", "inference": "permutation", "permutations": 99, "sparse": "drop"}
    data = make_trial([(9, 8), (7, 6), (5, 1)])
    record = pt.validate(data, **COLUMNS, **options, against="authors", authors=authors)
    assert record.checks.query("reference == 'authors'")[["key", "quantity", "status"]].to_numpy().tolist() == [
        ["T, estimated", "estimate", "passed"],
        ["T, estimated", "p_value", "not run"],
        ["T, ols", "estimate", "passed"],
        ["T, ols", "p_value", "not run"],
        ["T, moderated", "all", "not run"],
    ]


@pytest.mark.authors
def test_it_says_so_where_no_script_fits(authors):
    with pytest.raises(pt.InputError, match="No script of the authors fits 5 stage"):
        pt.validate(make_trial([(5, 5)] * 5), **COLUMNS, against="authors", authors=authors)
