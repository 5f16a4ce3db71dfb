"""Each picture draws the figures of its table, under the right labels."""

import numpy as np
import pytest

from tests.helpers import analyze, close, make_trial
from tests.trials import MODELS, VISITS, mixed, profiles

ARMS = {"T": "treatment", "P": "control"}


def labels(texts):
    return [text.get_text() for text in texts]


def by_legend(axes):
    """The colour and the style that a reader finds beside each arm's name."""
    legend = axes.get_legend()
    assert labels(legend.get_texts()) == list(ARMS)
    for arm, handle in zip(ARMS.values(), legend.get_lines(), strict=True):
        yield arm, [line for line in axes.lines if line.get_color() == handle.get_color()]


def printed_counts(axes):
    """Under the axis, each row's label and its numbers."""
    rows = {}
    for text in axes.texts:
        rows.setdefault(text.xyann[1], []).append(text)
    return {
        ARMS[name.get_text()]: [(one.xy[0], int(one.get_text())) for one in own] for name, *own in rows.values() if own
    }


@pytest.mark.parametrize(
    "options", [{}, MODELS["cox"], MODELS["fine-gray"]], ids=["distribution", "survival", "incidence"]
)
def test_steps(options):
    result = analyze(mixed().assign(died=lambda rows: (rows["status"] == 1) * 1), method="stratified", **options)
    axes = result.plot("outcome").axes[0]
    for arm, (line, *marks) in by_legend(axes):
        points = result.curves[result.curves["arm"] == arm]
        assert line.get_drawstyle() == "steps-post"
        assert np.array_equal(line.get_xydata(), points[["x", "y"]])
        if options:
            assert np.array_equal(marks[0].get_xydata(), points.query("censored")[["x", "y"]])
    counts = result.curve_counts.groupby("arm")
    assert printed_counts(axes) == {arm: list(zip(own["x"], own["n"], strict=True)) for arm, own in counts}


def test_means_over_visits():
    result = analyze(profiles(), **VISITS)
    axes = result.plot("outcome").axes[0]
    for (arm, (line,)), bars in zip(by_legend(axes), axes.collections, strict=True):
        points = result.curves[result.curves["arm"] == arm]
        assert np.array_equal(line.get_ydata(), points["y"])
        assert np.array_equal(np.array(bars.get_segments())[:, :, 0].T, [line.get_xdata()] * 2)
        assert np.array_equal(np.array(bars.get_segments())[:, :, 1], points[["lower", "upper"]])
        assert [labels(axes.get_xticklabels())[round(x)] for x in line.get_xdata()] == points["x"].tolist()
    assert printed_counts(axes) == {arm: list(enumerate(own["n"])) for arm, own in result.curve_counts.groupby("arm")}


@pytest.mark.parametrize("model", ["logistic", "ordinal"])
def test_bars(model):
    result = analyze(mixed(), method="stratified", **MODELS[model])
    axes = result.plot("outcome").axes[0]
    arms = [ARMS[label.split()[0]] for label in labels(axes.get_yticklabels())]
    shares, legend = result.curves.set_index(["arm", "x"])["y"], axes.get_legend()
    levels = dict(zip((one.get_facecolor() for one in legend.get_patches()), labels(legend.get_texts()), strict=True))
    drawn = {
        (arms[round(bar.get_center()[1])], levels[bar.get_facecolor()]): bar.get_width() / 100 for bar in axes.patches
    }
    assert drawn == close(shares.to_dict())


def test_drift():
    result = analyze(make_trial())
    axes, drift = result.plot("drift").axes[0], result.drift
    assert np.array_equal(axes.lines[0].get_xydata(), list(enumerate(drift["centre"])))
    assert np.array_equal(np.array(axes.collections[0].get_segments())[:, :, 1], drift[["lower", "upper"]])
    assert labels(axes.get_xticklabels()) == [f"{row.stage}\n({row.n})" for row in drift.itertuples()]


def test_timeline():
    data = make_trial([(9, 0), (9, 9), (9, 9)]).assign(day=range(45))
    data.loc[[2, 4, 6, 28, 30], "arm"] = "U"
    result = analyze(data, date="day", stage=None, method="stratified")
    axes = result.plot("timeline").axes[0]
    arms, drawn = labels(axes.get_yticklabels()), []
    for bars in axes.collections:
        for box in (path.get_extents() for path in bars.get_paths()):
            drawn.append(("used" if box.height > 0.5 else "open", arms[round(box.y0 + box.height / 2)], box.x0, box.x1))
    assert sorted(drawn) == sorted(result.timeline.query("kind != 'stage'").itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("which", "table", "label"), [("arms", "results", "treatment"), ("subgroups",) * 2 + ("level",)]
)
def test_forests(which, table, label):
    data = mixed().assign(arm=lambda rows: rows["arm"].mask((rows.index % 3 == 0) & (which == "arms"), "U"))
    result = analyze(data, method="stratified", alternative="two-sided", subgroup="kind")
    axes, drawn = result.plot(which).axes[0], {}
    for line in axes.lines[:-1]:
        drawn.setdefault(labels(axes.get_yticklabels())[line.get_ydata()[0]], []).extend(line.get_xdata())
    rows = getattr(result, table).set_index(label)[["ci_lower", "ci_upper", "estimate"]]
    assert drawn == rows.T.to_dict("list")


def test_effects_over_visits():
    result = analyze(profiles(), **VISITS, alternative="two-sided")
    line, _, (bars,) = result.plot("visits").axes[0].containers[0]
    assert np.array_equal(line.get_ydata(), result.visits["estimate"])
    assert np.array(bars.get_segments())[:, :, 1] == close(result.visits[["ci_lower", "ci_upper"]].to_numpy())


def test_flow():
    data = make_trial([(9, 0), (10, 8), (7, 7)])
    data.loc[[9, 10, 19], "y"] = np.nan
    assert [text for text in labels(analyze(data).plot("flow").axes[0].texts) if text] == [
        "15 treated\n26 controls",
        "15 treated\n17 controls",
        "not concurrent: 0/9",
        "14 treated\n15 controls",
        "missing outcome: 1/2",
    ]
