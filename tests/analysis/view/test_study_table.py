"""The table with a column for each arm, the outcome's label, and p-values as they are printed."""

import json
import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pt_bridge as pt
from pt_bridge.analysis.view.arm_tables import study_tables
from pt_bridge.report import blocks as b
from pt_bridge.report.html import page
from tests.helpers import COLUMNS, ROOT, analyze, in_r, make_trial, shared

RATES = {"endpoint": "binary", "event": 1, "method": "scas"}


def cells(grid, column):
    return [(label.strip(), cell) for label, cell in zip(grid.columns[""], grid.columns[column], strict=True) if cell]


def counted(*groups):
    rows = [(stage, arm, int(index < events)) for stage, arm, n, events in groups for index in range(n)]
    return pd.DataFrame(rows, columns=["stage", "arm", "y"])


def test_arms_that_ran_together_share_a_column_of_controls():
    data = pd.concat([make_trial([(40, 30)]), make_trial([(0, 35)], arm="U", seed=2)])
    (grid,) = study_tables(analyze(data, alternative="two-sided", inference="small-sample"))
    assert list(grid.columns) == ["", "P\n(control)", "T", "U"]
    own, controls = (data["y"][data["arm"] == arm] for arm in "UP")
    test, ends = stats.ttest_ind(own, controls, equal_var=False), stats.ttest_1samp(own, 0).confidence_interval()
    effect = own.mean() - controls.mean()
    assert cells(grid, "U") == [
        ("N", "35"),
        ("Mean (SD)", f"{own.mean():.3f} ({own.std():.3f})"),
        ("95% interval", "({:.3f}, {:.3f})".format(*ends)),
        ("Difference in means (SE), by estimated", f"{effect:.3f} ({effect / test.statistic:.3f})"),
        ("95% interval", "({:.3f}, {:.3f})".format(*test.confidence_interval())),
        ("p", f"{test.pvalue:.4f}"),
    ]
    assert [label for label, _ in cells(grid, "P\n(control)")] == ["N", "Mean (SD)", "95% interval"]


def test_other_controls_keep_their_own_column_though_their_figures_are_equal():
    data = counted((1, "P", 50, 10), (1, "A", 50, 20), (2, "P", 50, 10), (2, "B", 50, 25))
    (grid,) = study_tables(analyze(data, **RATES))
    assert list(grid.columns)[1:] == ["P\n(controls for A)", "A", "P\n(controls for B)", "B"]
    assert cells(grid, "B")[:3] == [("N", "50"), ("Events", "25"), ("Risk, %", "50.0")]


def test_eight_arms_of_a_platform_are_shown_a_few_at_a_time():
    data = counted(*((stage, arm, 30, 5 + stage) for stage in range(8) for arm in ("P", f"Arm {stage}")))
    grids = study_tables(analyze(data, **RATES))
    assert [len(grid.columns) for grid in grids] == [7, 7, 5]
    events = [dict(cells(grid, name))["Events"] for grid in grids for name in list(grid.columns)[1:]]
    assert events == [str(5 + stage) for stage in range(8) for _ in range(2)]


def test_a_weighted_risk_is_said_not_to_be_the_count_over_n():
    result = analyze(counted((1, "P", 90, 9), (1, "T", 10, 1), (2, "P", 10, 5), (2, "T", 90, 45)), **RATES)
    assert cells(study_tables(result)[0], "T")[:3] == [("N", "100"), ("Events", "46"), ("Risk, %", "30.0")]
    for text in (" ".join(str(result).split()), result.to_html(), result._rtf(pictures=False)):
        assert "a percentage is not the count over N" in text


def test_a_method_that_analyses_other_patients_gives_its_own_numbers():
    result = analyze(make_trial([(20, 20), (9, 1)]), sparse="drop", method=["estimated", "moderated"])
    column = cells(study_tables(result)[0], "T")
    assert (column[0], column[-1]) == (("N", "20"), ("Its own N, treated/controls", "21/29"))


def test_the_pilots_times_to_event():
    options = {"outcome": "AVAL", "arm": "TRTA", "control": "Placebo", "endpoint": "survival", "censor": "CNSR"}
    result = pt.analyze(shared("data/adtte.xpt"), **options, landmark=90, method="stratified")
    (grid,) = study_tables(result)
    assert [cell for _, cell in cells(grid, "Placebo\n(control)")] == [
        *("86", "29", "not reached", "(NE, NE)", "67.1", "(55.5, 76.4)")
    ]
    assert cells(grid, "Xanomeline High Dose")[2:4] == [("Median time", "36"), ("95% interval", "(23, 46)")]
    assert str(result).startswith("Time to First Dermatologic Event (AVAL): hazard ratio")
    axes = result.plot("outcome").axes[0]
    assert axes.get_xlabel() == "Time to First Dermatologic Event"
    placebo = axes.collections[1].get_paths()[0]
    assert [placebo.contains_point((90.5, y)) for y in (0.55, 0.56, 0.76, 0.77)] == [False, True, True, False]
    assert sum(len(line.get_xdata()) for line in axes.lines if line.get_marker() == "|") > 20


def test_a_result_of_a_release_prints_without_the_table():
    result = pt.load(ROOT / "tests/released/92850fe/binary_result.json")
    assert "Each arm's figures" not in str(result)
    assert "Table 1. Each arm against its concurrent controls" in result._rtf(pictures=False)


def test_a_look_has_the_arms_figures_and_no_test_beside_them(tmp_path):
    given = COLUMNS | {"history": tmp_path / "looks.json", "monitoring": {"looks": [0.5, 1], "patients": 500}}
    assert "Mean" not in pt.monitor(make_trial(), **given, dry_run=True).to_html()
    result = pt.monitor(make_trial(), **given)
    for blocks in (result._blocks(page=True), (one.grid for one in result._report_tables())):
        (grid,) = (one for one in blocks if isinstance(one, b.TextTable) and "" in one.columns)
        assert [label for label, _ in cells(grid, "T")] == ["N", "Mean (SD)", "95% interval"]


@pytest.mark.parametrize("kind", ["xpt", "dta", "sav", "json", pytest.param("rds", marks=pytest.mark.r)])
def test_the_outcome_is_named_by_its_label_in_the_file(kind, tmp_path):
    data, path, label = make_trial(), tmp_path / f"trial.{kind}", "Walk in 6 min <m>"
    if kind == "json":
        columns = [{"name": name, "dataType": "string" if name == "arm" else "float"} for name in data]
        columns[2]["label"] = label
        path.write_text(json.dumps({"columns": columns, "rows": data.to_numpy().tolist()}))
    elif kind == "rds":
        in_r(f'attr(d$y, "label") <- "{label}"; saveRDS(d, "{path}"); 0', data=data)
    else:
        getattr(pyreadstat, f"write_{kind.replace('xpt', 'xport')}")(data, path, column_labels={"y": label})
    for result in (analyze(path), analyze(pt.read_trial(path))):
        assert str(result).startswith(f"{label} (y): difference in means")
        assert result.pictures["y_title"][1] == f"Mean {label}"
    (stored := tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert str(pt.load(stored)) == str(result)


@pytest.mark.parametrize(("column", "title"), [("CHG", "Pulse, change from baseline (CHG):"), ("AGE", "AGE:")])
def test_only_a_generic_column_takes_the_parameter_of_the_selected_rows(column, title):
    data = pd.concat([make_trial().assign(PARAM=name) for name in ("Weight", "Pulse")]).rename(columns={"y": column})
    assert str(analyze(data, outcome=column, where="PARAM=Pulse")).startswith(title)


def test_small_p_values_and_those_at_the_level():
    assert b.p_values([2.3e-11, 0, 0.000099, 0.0001, 0.5, math.nan]) == [*["<0.0001"] * 3, "0.0001", "0.5000", ""]
    assert [b.p_phrase(p, 0.05) for p in (1e-9, 0.05, 0.05004)] == ["p < 0.0001", "p = 0.0500", "p = 0.05004"]
    assert b.p_values([1e-9, 2e-6], b.p_places([1e-9], [2e-6])) == ["<0.000001", "0.000002"]
    result = analyze(make_trial())
    near = replace(result, results=result.results.assign(p_value=0.050004, reject=False))
    assert re.search(r" 0\.050004 +no", str(near))
    assert cells(study_tables(near)[0], "T")[-1] == ("p, one-sided", "0.050004")


@given(st.sampled_from([0.05, 0.025, 0.00625, 1e-4, 3e-6]), st.lists(st.floats(-0.999, 0.999), min_size=1, max_size=4))
def test_a_printed_p_is_on_the_side_of_its_decision(alpha, gaps):
    values = [alpha * (1 + round(gap**5, 9)) for gap in gaps]
    texts = b.p_values(values, b.p_places(values, alpha))
    assert len({len(text.removeprefix("<")) for text in texts}) == 1
    for p, text in zip(values, texts, strict=True):
        assert p == alpha or (p < float(text[1:]) <= alpha if text[0] == "<" else (float(text) < alpha) == (p < alpha))


def test_the_contents_lead_to_the_headings_on_two_levels():
    roles = {"Study": "title", "Order": "heading", "<A>": "part", "a": "heading", "B": "part", "b": "heading"}
    html = page(b.Text(*one) for one in roles.items())
    links = re.findall(r'href="#(\w+)">(.*?)<', html)
    assert links == re.findall(r'id="(\w+)">(.*?)<', html)
    assert re.sub(r"<(?!/?ul)[^>]*>| class=\S+\"|\s", "", re.search(r"(?s)<nav.*</nav>", html)[0]) == (
        "Contents<ul>Order&lt;A&gt;<ul>a</ul>B<ul>b</ul></ul>"
    )


def test_one_stage_has_no_pictures_of_its_course():
    result = analyze(make_trial([(30, 30)]))
    figures = [one.titles[0] for one in result._report_tables() if isinstance(one.grid, b.Picture)]
    assert figures == ["Each arm against its concurrent controls", "Outcomes of T", "Flow of patients"]
    assert [axes.get_title("left") for axes in result.plot().axes] == ["Against P"]


@pytest.mark.parametrize(
    ("ends", "ratio"),
    [((0.9991, 1.0012), True), ((0.4, 2.6), True), ((0.02, 9), True), ((1e-40, 1e30), True), ((-2e-5, 3e-4), False)],
)
def test_the_ticks_of_a_forest_plot_do_not_overlap(ends, ratio):
    from pt_bridge.report.figures import new_figure
    from pt_bridge.report.forest import Line, draw_forest

    figure = new_figure(1.5, 4.5)
    draw_forest(axes := figure.add_subplot(), [Line("A long label " * 2, np.mean(ends), *ends)], int(ratio), ratio)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) >= 2
    assert all(one.x1 < other.x0 for one, other in pairwise(boxes))
    assert [float(label.get_text().replace("−", "-")) for label in axes.get_xticklabels()] == pytest.approx(
        axes.get_xticks(), rel=1e-9, abs=0
    )
