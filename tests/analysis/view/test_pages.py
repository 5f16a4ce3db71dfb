import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.report.figures import image
from pt_bridge.validation.qualification.trials import analyses
from tests.helpers import AWKWARD, COLUMNS, ROOT, analyze, make_trial, scenario


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href")) and value[0] != "#"]

    def handle_data(self, data):
        self.text += data


def awkward():
    data = make_trial(arm=AWKWARD).assign(stage=lambda d: d["stage"].astype(str) + " $^$<i>", site="<b>$_$")
    return analyze(data.rename(columns={"y": "<u>$^$"}), outcome="<u>$^$", strata="site", method="all")


def test_labels_stay_text_everywhere():
    result = awkward()
    for html in (result.to_html(), result._repr_html_()):
        page = Page(html)
        assert AWKWARD in page.text
        assert not {"script", "i", "b", "u"} & set(page.tags)
        assert not page.links
    assert "$x^$" in image(result.plot(), "svg").decode()
    assert AWKWARD in str(result)
    assert "\x1b" not in str(analyze(make_trial(arm="\x1b[2Jred")))


@pytest.mark.parametrize("case", analyses())
@pytest.mark.usefixtures("plain_margins")
def test_every_kind_of_analysis_makes_a_page_with_its_figures(case):
    data, options = analyses()[case]
    result = pt.analyze(data, **options)
    page = Page(result.to_html())
    arms, followed = (table["treatment"].nunique() for table in (result.to_frame(), result.visits))
    staged = result.stages[result.stages.duplicated(["treatment", "method"])]["treatment"].nunique()
    course, groups = 2 * (len(result.drift) > 1), result.subgroups.groupby(["treatment", "method"]).ngroups
    tipped = result.tipping.groupby(["treatment", "method"]).ngroups
    assert page.tags.count("svg") == 2 + course + arms + staged + followed + groups + tipped
    assert page.tags.index("table") < page.tags.index("svg")
    texts = [*result.warnings, *result.warning_details["detail"], *result.exclusions["reason"], result.to_plan()]
    assert all(text in page.text for text in [*texts, "SHA-256"])
    assert max(map(len, ["", *result.warnings])) <= 190


def test_the_timeline_shades_only_the_stages_whose_controls_are_used():
    axes = analyze(make_trial([(9, 0), (9, 9), (9, 1), (9, 9)]), sparse="drop").plot("timeline").axes[0]
    (shading,) = (bars for bars in axes.collections if bars.get_alpha() < 1)
    assert [tuple(path.get_extents().intervalx) for path in shading.get_paths()] == [(0.5, 1.5), (2.5, 3.5)]


def test_the_forest_plot_draws_the_results_numbers():
    result = analyze(make_trial(), alternative="two-sided")
    drawn = [tuple(line.get_xdata()) for line in result.plot().axes[1].lines]
    assert tuple(result.to_frame().loc[0, ["ci_lower", "ci_upper"]]) in drawn
    assert all((effect,) in drawn for effect in result.stages["effect"])


def test_a_record_opens_with_its_verdict_and_lists_every_check():
    record = pt.validate(make_trial(), **COLUMNS, against="statsmodels")
    text = Page(record.to_html()).text
    assert text.index(record.verdict) < text.index("Reference") < text.index("Not run") < text.index("SHA-256")
    assert all(f"{value:.16g}" in text for value in record.checks.query("quantity == 'se'")["theirs"])


def test_plans_and_simulations_make_pages(tmp_path):
    pt.sample_size(ROOT / "examples/activ.toml", power=0.8, report=tmp_path / "plan.html")
    assert Page((tmp_path / "plan.html").read_text(encoding="utf-8")).tags.count("svg") == 1
    assert AWKWARD in Page(pt.simulate(scenario(name=AWKWARD), iterations=10).to_html()).text


def test_a_browser_shows_the_page_and_runs_nothing(tmp_path):
    browser = shutil.which("chromium")
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    (path := tmp_path / "report.html").write_text(awkward().to_html(), encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", path.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    assert len(re.findall("<svg", dom)) == 6
    assert "script" not in Page(dom).tags
    assert AWKWARD in Page(dom).text


def test_a_stage_of_two_controls_does_not_flatten_the_drift():
    data = make_trial([(60, 60), (2, 5), (60, 60)])
    data.loc[data["stage"] == 2, "y"] = [-40, 90, 1, 2, 3, 4, 5]
    large = data.query("stage != 2 and arm == 'P'").groupby("stage")["y"].agg(["mean", "sem"])
    ends = (large["mean"] - 2 * large["sem"]).min(), (large["mean"] + 2 * large["sem"]).max()
    low, high = analyze(data).plot("drift").axes[0].get_ylim()
    assert low < ends[0] < ends[1] < high < low + 1.2 * (ends[1] - ends[0])


def test_the_plot_of_all_arms_and_that_of_subgroups_draw_the_results_numbers():
    data, options = analyses()["subgroups"]
    result = pt.analyze(data, **options, alternative="two-sided")
    for which, table in (("arms", result.to_frame()), ("subgroups", result.subgroups.dropna())):
        drawn = [tuple(line.get_xdata()) for axes in result.plot(which).axes for line in axes.lines]
        assert all(ends in drawn for ends in zip(table["ci_lower"], table["ci_upper"], strict=True))
        assert all((estimate,) in drawn for estimate in table["estimate"])
    with pytest.raises(pt.InputError, match="'visits' needs an analysis with `visit`"):
        result.plot("visits")


def test_a_looks_page_shows_no_later_data_of_an_arm_that_has_ended_and_a_plan_that_runs(tmp_path):
    data = pd.concat(
        [make_trial([(50, 50)] * 2), make_trial([(0, 50)] * 2, arm="Winner").assign(y=lambda d: d["y"] + 9)]
    )
    rule = {"looks": [0.5, 1], "patients": 200}
    given = COLUMNS | {"method": "moderated", "alternative": "greater", "null_value": 2, "monitoring": rule}
    pt.monitor(data.query("stage == 1"), history=tmp_path / "looks.json", **given)
    result = pt.monitor(data, history=tmp_path / "looks.json", **given)
    text = Page(result.to_html()).text
    assert ("Outcomes of T" in text, "Outcomes of Winner" in text, "100/100" in text) == (True, False, True)
    assert result.flow["treatment"].unique().tolist() == ["T"]
    (plan := tmp_path / "plan.toml").write_text(text[text.index("schema = ") : text.rindex("Provenance")])
    assert pt.monitor(data, plan=plan, history=tmp_path / "looks.json").to_frame().equals(result.to_frame())


def test_long_labels_that_differ_at_their_ends_stay_apart():
    names = [f"Nirmatrelvir plus ritonavir twice daily, with food, for {days} days" for days in (5, 10)]
    result = analyze(pd.concat([make_trial(arm=name) for name in names]))
    for which in ("arms", "flow"):
        assert len({label.get_text() for label in result.plot(which).axes[0].get_yticklabels()}) == 2


def test_a_report_that_is_named_for_another_format_is_pointed_out(tmp_path):
    with pytest.warns(pt.PtBridgeWarning, match="a.pdf will hold HTML"):
        analyze(make_trial(), report=tmp_path / "a.pdf")
