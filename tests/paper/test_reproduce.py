import re

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.estimators import means
from pt_bridge.estimators.cells import Estimate
from pt_bridge.estimators.inference import infer
from pt_bridge.paper import figures
from pt_bridge.paper.repository import SCRIPTS
from pt_bridge.paper.run import replay
from pt_bridge.paper.studies import STUDIES
from tests.helpers import by_method, cli, in_r, shared


@pytest.fixture
def result_files(tmp_path):
    """A folder laid out like the authors' checkout, with links to their result files."""
    for study, script in SCRIPTS.items():
        if script.results:
            (tmp_path / script.results).parent.mkdir()
            (tmp_path / script.results).symlink_to(shared(f"reference/authors_results/{study}.csv"))
    return tmp_path


def test_the_first_and_last_iterations_of_every_row():
    expected = pd.read_csv(shared("reference/authors_iterations.csv"))
    assert len(expected) == 1344
    for (name, row, iteration), theirs in expected.groupby(["study", "row", "iteration"]):
        design, cells = STUDIES[name].design(row), replay(STUDIES[name], row).draw(iteration - 1, 1, None)
        found = means.estimates(cells, theirs["method"].tolist(), design.assumptions())
        for one, (estimate, p) in zip(found, theirs[["estimate", "p_value"]].to_numpy(), strict=True):
            ours = infer(Estimate(one.estimate[0], one.se[0], one.df, None), design.hypothesis)
            assert (ours.estimate, ours.p_value) == pytest.approx((estimate, p), abs=1e-12, rel=0)


def test_one_full_row_digit_for_digit(result_files):
    result = pt.reproduce("main", row=12, authors=result_files)
    theirs = pd.read_csv(shared("reference/authors_results/main.csv")).loc[11]
    ours = by_method(result)
    for method, column in {"direct": "m1", "estimated": "m2_e2", "ols": "lm", "wls": "wlm"}.items():
        assert round(ours.loc[method, "rejection_rate"] * 1e6) == round(theirs[f"power_{column}"] * 1e6)
        expected = theirs[[f"bias_{column}", f"MSE_{column}"]].tolist()
        assert ours.loc[method, ["bias", "mse"]].tolist() == pytest.approx(expected, abs=1e-12, rel=0)
    assert result.checks["status"].tolist() == ["passed"] * (16 + 7 + 3 + 24)
    assert result.checks["tolerance"].max() < 5.1e-5
    printed = result.tables.query("printed != ''")
    assert printed["ours"].map("{:.2f}".format).tolist() == printed["printed"].tolist()


def test_the_coherence_counts():
    counts = pt.reproduce("coherence").coherence
    assert counts == {"both": 2432, "interval_only": 47, "combination_only": 77, "own_test_disagrees": 0}


def test_the_fast_sampler_agrees_within_monte_carlo_error(result_files):
    result = pt.reproduce(
        ["main", "three_stage", "activ_a", "planned_power"], rng="fast", iterations=200_000, authors=result_files
    )
    assert set(result.checks["status"]) == {"passed"}
    assert len(result.checks) == 426 + 3 * (14 * 8 + 8 * 5 + 6 * 5) + 7


def test_a_changed_result_file_is_a_disagreement(result_files):
    path = result_files / SCRIPTS["planned_power"].results
    text = path.read_text().replace("0.624513328532427", "0.624513328632427")
    path.unlink()
    path.write_text(text)
    done = cli("reproduce", "planned_power", "--authors", result_files)
    assert done.exit_code == 1
    assert "planned_power row 5" in done.stdout


def test_the_printed_figures_are_those_of_the_paper():
    tables = re.findall(r"\\begin\{tabular\}(.*?)\\end\{tabular\}", shared("paper.tex").read_text(), re.DOTALL)
    theirs = [
        figure for table in tables for figure in re.findall(r"-?\d+\.\d\d(?=[ )\\])", re.sub(r"S\d & 0\.45", "", table))
    ]
    assert [text for *_, text in figures.printed_entries() if text != "-"] == theirs


@pytest.mark.r
def test_the_corrected_drift_gives_each_patient_their_own_position():
    theirs = in_r(
        """set.seed(1 + 10 * 1e6)
        first <- 1:240 %in% sample(240, 120); second <- 1:180 %in% sample(180, 120)
        level <- 0.0005 * c(which(first), 400 + which(second), which(!first), 400 + which(!second))
        y <- rnorm(420, level, rep(c(1, 4), c(240, 180)))
        mean(y[241:420]) - mean(y[1:240])"""
    )
    rows = pt.reproduce("drift", row=1, iterations=1).to_frame().query("method == 'direct'").set_index("study")["bias"]
    assert rows["drift_corrected"] == pytest.approx(theirs[0], abs=1e-14)
    assert abs(rows["drift"] - theirs[0]) > 1e-3


def test_a_short_run_claims_no_agreement():
    assert set(pt.reproduce("main", row=1, iterations=10).checks["status"]) == {"not run"}


def test_out_writes_the_tables_and_figures(tmp_path):
    pt.reproduce(["main", "activ_a", "coherence"], rng="fast", iterations=100, out=tmp_path / "new" / "out")
    files = {file.name: file.read_bytes() for file in (tmp_path / "new" / "out").iterdir()}
    tables = {f"table_{number}.{kind}" for number in range(1, 5) for kind in ("csv", "tex")}
    plots = {f"{name}.{kind}" for name in ("coherence", "activ_timeline") for kind in ("png", "pdf")}
    assert set(files) == tables | plots | {"results.csv"}
    assert files["table_2.tex"].count(b"\nS") == 1 + 14
    assert rb"wls\_oracle" in files["table_2.tex"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"study": "mian"}, "Did you mean 'main'"),
        ({"study": "main", "row": 15}, "from 1 to 14"),
        ({"study": "main", "iterations": 10**6 + 1}, "1,000,000"),
        ({"study": "main", "seed": 3}, "seeds are the authors'"),
        ({"study": "main", "authors": "nowhere"}, "no 1_1_sim_1_main/sim1_results.csv"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pt.PtBridgeError, match=message):
        pt.reproduce(**options)
