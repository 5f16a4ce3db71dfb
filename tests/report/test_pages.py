import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import pt_bridge as pt
from pt_bridge.analysis.plots import timeline
from pt_bridge.report.figures import image
from pt_bridge.validation import qualification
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


@pytest.mark.parametrize("case", qualification.analyses())
def test_every_kind_of_analysis_makes_a_page_with_its_figures(case):
    data, options = qualification.analyses()[case]
    result = pt.analyze(data, **options)
    page = Page(result.to_html())
    assert page.tags.count("svg") == 2 + result.to_frame()["treatment"].nunique() + result.visits["treatment"].nunique()
    assert all(
        text in page.text for text in [*result.warnings, *result.exclusions["reason"], result.to_plan(), "SHA-256"]
    )


def test_the_timeline_shades_only_the_stages_whose_controls_are_used():
    axes = timeline(analyze(make_trial([(9, 0), (9, 9), (9, 1), (9, 9)]), sparse="drop")).axes[0]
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
    assert len(re.findall("<svg", dom)) == 3
    assert "script" not in Page(dom).tags
    assert AWKWARD in Page(dom).text
