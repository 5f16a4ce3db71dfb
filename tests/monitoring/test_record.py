"""A record that can be corrected but never rewritten, and what happens to an arm after it has ended."""

import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pt_bridge as pt
from pt_bridge.monitoring import history as histories
from tests.helpers import AWKWARD, ROOT, cli, close, in_r, make_trial
from tests.looks import PLAN, arguments, exact, platform, watch
from tests.monitoring.test_rules import crossing

POCOCK = {"spending": "pocock"}
posix = pytest.mark.skipif(not sys.platform.startswith("linux"), reason="needs Linux's files and signals")


def names(folder):
    return sorted(file.name for file in folder.iterdir())


def test_a_dry_run_records_nothing_and_shows_no_effect(tmp_path):
    data = make_trial([(40, 40), (40, 40)])
    data["y"] = (data["y"] + 9 * (data["arm"] == "T") * (data["stage"] == 1) > 1) * 1
    given = arguments(tmp_path, {"max_information": None, "patients": 400}, endpoint="binary", event=1, method="mh")
    dry = pt.monitor(data, **given, dry_run=True, report=tmp_path / "dry.html")
    row = {"treatment": "T", "status": "interim look", "look": 1, "information_fraction": 0.4}
    assert dry.results.to_dict("records") == [row | {"n_treatment": 80, "n_control": 80, "events": data["y"].sum()}]
    assert (names(tmp_path), dry.warnings, dry.history["started"]) == (["dry.html"], [], True)
    (file := tmp_path / "dry.json").write_text(json.dumps(dry.to_dict()))
    assert str(pt.load(file)) == str(dry)
    assert pt.monitor(data, **given).warnings
    assert pt.monitor(data, **given, dry_run=True).results.loc[0, "status"] == "already recorded"


def test_the_output_says_whether_it_started_a_history(tmp_path):
    first, second = (watch(tmp_path, exact(size, 1)) for size in (40, 70))
    assert "started a new history" in str(first) and "continued the existing history" in str(second)
    assert [first.history["started"], second.history] == [True, {"name": "looks.json", "started": False, "run": 2}]


def test_a_void_gives_the_bounds_of_a_history_without_that_look_and_deletes_nothing(tmp_path):
    watch(tmp_path, exact(30, 1), exact(55, 9))
    before = json.loads((path := tmp_path / "looks.json").read_text())
    with pytest.warns(pt.PtBridgeWarning, match="raises the type I error"):
        pt.history(path, void="T", reason=AWKWARD)
    result = watch(tmp_path, exact(62, 2), report=[tmp_path / "a.html", tmp_path / "a.rtf"])
    assert result.looks["efficacy_bound"].tolist() == close([3.9285725, 2.6194259], 2e-7)
    after = json.loads(path.read_text())
    assert all(after[key][: len(before[key])] == before[key] for key in ("looks", "entries"))
    assert before["results"].items() <= after["results"].items()
    (void,) = result.corrections.itertuples()
    assert (void.action, void.reason) == ("void", AWKWARD) and "efficacy" in void.detail
    for text in (str(result), (tmp_path / "a.html").read_text(), (tmp_path / "a.rtf").read_text()):
        assert f"{void.recorded[:10]}, run 3, void T" in text
    assert "<script>alert" not in pt.history(path).to_html() + (tmp_path / "a.html").read_text()


def test_a_void_names_the_other_arms_of_that_file(tmp_path):
    watch(tmp_path, platform(40, A=9, B=1, C=1))
    record = pt.history(tmp_path / "looks.json", void=["A", "C"], reason="Wrong file")
    assert record.warnings[1].startswith("'B' had a look in the same run")
    assert record.standing.set_index("treatment")["looks"].to_dict() == {"A": 0, "B": 1, "C": 0}


def test_the_voided_file_again_is_pointed_out(tmp_path):
    watch(tmp_path, exact(40, 9))
    pt.history(tmp_path / "looks.json", void="T", reason="Wrong file")
    with pytest.warns(pt.PtBridgeWarning, match="a look that was voided"):
        watch(tmp_path, exact(40, 9))


def test_a_closed_arm_has_no_more_looks_until_that_is_voided(tmp_path):
    watch(tmp_path, platform(40, A=1, B=1))
    pt.history(path := tmp_path / "looks.json", close="B", reason="Supply")
    result = watch(tmp_path, platform(70, A=1, B=9))
    assert (result.new_looks, result.results["decision"].tolist()) == (["A"], ["continue", "closed"])
    assert "bound for efficacy is crossed, though it has ended" in result.warnings[-1]
    pt.history(path, void="B", reason="The wrong arm was closed")
    assert watch(tmp_path, platform(70, A=1, B=9)).results["decision"].tolist() == ["continue", "efficacy"]


def test_an_arm_can_be_closed_before_its_first_look(tmp_path):
    watch(tmp_path, platform(40, A=1, B=1), treatment="A")
    pt.history(tmp_path / "looks.json", close="B", reason="Safety")
    assert watch(tmp_path, platform(70, A=1, B=9)).results["treatment"].tolist() == ["A"]
    assert "closed before any look" in watch(tmp_path, platform(80, A=1, B=9), treatment="B").warnings[-1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"void": "T"}, "Add `reason`"),
        ({"close": "T", "reason": " "}, "reason in words"),
        ({"reason": "Why"}, "Name the arm"),
        ({"void": "t2", "reason": "Why"}, "no arm 't2'"),
        ({"void": "T", "close": "T", "reason": "Why"}, "one of"),
        ({"close": "T", "reason": "Why"}, "already ended"),
        ({"run": 2}, "from 1 to 1"),
    ],
)
def test_corrections_that_are_refused(given, message, tmp_path):
    watch(tmp_path, exact(40, 9))
    before = (path := tmp_path / "looks.json").read_bytes()
    with pytest.raises(pt.InputError, match=message):
        pt.history(path, **given)
    assert path.read_bytes() == before


@pytest.mark.parametrize("second", [60, 120])
def test_after_a_larger_size_the_alpha_that_was_spent_stays_spent(second, tmp_path):
    watch(tmp_path, exact(50, 1), rule=POCOCK)
    larger = POCOCK | {"max_information": 200}
    with pytest.warns(pt.PtBridgeWarning, match="can raise the type I error: it changes the size"):
        watch(tmp_path, exact(second, 1), rule=larger, amend="The variance is larger")
    result = watch(tmp_path, exact(200.001, 1), rule=larger)
    spent = [0.025 * np.log(1 + (np.e - 1) * fraction) for fraction in (0.5, max(0.5, second / 200), 1)]
    assert result.looks["alpha_spent"].tolist() == close(spent, 1e-8)
    assert crossing(result.looks["efficacy_bound"].clip(upper=20), [50.0, second, 200]) == close(0.025, 2e-4)
    assert "its maximum was 100, and is 200. It can raise the type I error" in result.corrections.loc[0, "detail"]


def test_an_amendment_is_recorded_once_and_needs_no_new_data(tmp_path):
    watch(tmp_path, exact(40, 1))
    for _ in range(2):
        result = watch(tmp_path, exact(40, 1), rule={"max_information": 150}, amend="Larger")
    assert "nothing to amend" in result.warnings[0] and len(result.corrections) == 1
    assert watch(tmp_path, exact(75, 1), rule={"max_information": 150}).results.loc[0, "information_fraction"] == close(
        0.5
    )


def test_a_new_placebo_and_a_missing_code_move_no_bound(tmp_path):
    watch(tmp_path, exact(30, 1))
    later = exact(62, 2).assign(arm=lambda d: d["arm"].mask(d.index < 9, "P2"))
    later.loc[len(later)] = [1, "T", -99]
    with pytest.raises(pt.InputError, match="control was P, and is P and P2; missing was the default.*`amend`"):
        watch(tmp_path, later, control=["P", "P2"], missing=-99)
    result = watch(tmp_path, later, control=["P", "P2"], missing=-99, amend="A matching placebo")
    assert result.looks["efficacy_bound"].tolist() == close([3.9285725, 2.6194259], 2e-7)
    assert "type I error" not in " ".join([*result.warnings, *result.corrections["detail"]])


def test_looks_at_another_statistic_are_taken_as_independent(tmp_path):
    watch(tmp_path, exact(50, 1), rule=POCOCK)
    other = exact(30, 2.5).rename(columns={"y": "other"})
    result = watch(tmp_path, other, rule=POCOCK, outcome="other", amend="Another outcome", final=True)
    first, last = stats.norm.sf(result.looks["efficacy_bound"])
    assert first + (1 - first) * last == close(0.025, 1e-5)
    assert result.results.loc[0, "final_p_value"] == close(first + (1 - first) * stats.norm.sf(2.5), 1e-5)
    assert "it changes outcome" in " ".join(result.warnings)


def test_an_arm_is_followed_under_its_new_label(tmp_path):
    watch(tmp_path, exact(30, 1), rule={"max_information": {"T": 100}})
    given = {"rule": {"max_information": {"T 10 mg": 100}}}
    for more in ({}, {"treatment": "T 10 mg"}):
        with pytest.raises(pt.InputError, match="lack 'T', which has not ended, and 'T 10 mg' is new.*`rename`"):
            watch(tmp_path, exact(62, 2, "T 10 mg"), **given, **more)
    for _ in range(2):
        result = watch(tmp_path, exact(62, 2, "T 10 mg"), **given, rename={"T": "T 10 mg"})
    assert result.looks["efficacy_bound"].tolist() == close([3.9285725, 2.6194259], 2e-7)
    assert (set(result.looks["treatment"]), result.corrections["action"].tolist()) == ({"T 10 mg"}, ["rename"])
    assert pt.history(tmp_path / "looks.json", void="T 10 mg", reason="Test").standing["looks"].tolist() == [1]


def test_arms_in_files_of_their_own_have_a_way_through(tmp_path):
    watch(tmp_path, exact(40, 1, "A"))
    assert watch(tmp_path, exact(40, 1, "B"), allow="new-arm").new_looks == ["B"]
    assert watch(tmp_path, exact(70, 1, "A")).new_looks == ["A"]


def test_an_ended_arm_under_a_new_label_is_pointed_out(tmp_path):
    with pytest.warns(pt.PtBridgeWarning, match="a second chance"):
        watch(tmp_path, exact(101, 1, "A"), exact(102, 2.1, "a 10 mg"))


@pytest.mark.parametrize(
    ("rename", "message"),
    [
        ("X=C", "no arm 'X'"),
        ("A=X", "no arm 'X'"),
        ("B=C", "still have"),
        ("A=B", "looks of its own"),
        ("A", "OLD=NEW"),
    ],
)
def test_renamings_that_are_refused(rename, message, tmp_path):
    watch(tmp_path, platform(40, A=1, B=1))
    with pytest.raises(pt.InputError, match=message):
        watch(tmp_path, platform(70, C=1, B=1), rename=rename)


def test_final_does_not_end_a_young_arm_by_accident(tmp_path):
    data = pd.concat([platform(95, A=1), platform(15, C=2.09)])
    for _ in range(2):
        with pytest.raises(pt.InputError, match=r"'C' \(at 15%\).*`treatment`"):
            watch(tmp_path, data, final=True)
        watch(tmp_path, data, final=True, treatment="A")
    assert watch(tmp_path, data, final=True, treatment="C").results.loc[0, "decision"] == "efficacy"


def test_corrected_data_update_the_estimate_and_not_the_decision(tmp_path):
    stop = watch(tmp_path, exact(40, 3.5)).results.iloc[0]
    assert np.isnan(stop.updated_estimate)
    with pytest.warns(pt.PtBridgeWarning, match="no longer crossed"):
        row = watch(tmp_path, exact(40, 1.9)).results.iloc[0]
    assert (row.decision, row.estimate, row.final_p_value) == ("efficacy", stop.estimate, stop.final_p_value)
    expected = [1.9 / 40**0.5, stats.norm.sf(1.9), (1.9 - 1.959964) / 40**0.5]
    assert [row.updated_estimate, row.updated_p_value, row.updated_ci_lower] == close(expected, 1e-6)
    assert not watch(tmp_path, exact(50, 3.6)).warnings
    watch(tmp_path, exact(50, 3.6))
    assert pt.history(tmp_path / "looks.json").results["action"].tolist().count("update") == 2


@pytest.mark.r
def test_overrunning_against_rpact(tmp_path):
    row = watch(tmp_path, exact(40, 1.2), exact(70, 2.9), exact(82, 2.7), alternative="two-sided", alpha=0.05).results
    expected = in_r(
        """design <- getDesignGroupSequential(informationRates = c(.4, .82, 1), alpha = 0.025, typeOfDesign = "asOF")
        n <- c(40, 82)
        data <- getDataset(overallN = n, overallMeans = c(1.2, 2.7) / sqrt(n), overallStDevs = c(1, 1))
        final <- getFinalConfidenceInterval(design, data, normalApproximation = TRUE)
        p <- getFinalPValue(getStageResults(design, data, normalApproximation = TRUE))$pFinal
        c(final$medianUnbiased, 2 * p, final$finalConfidenceInterval, design$criticalValues[2])""",
        "rpact",
    )
    found = row.loc[0, [f"updated_{name}" for name in ("estimate", "p_value", "ci_lower", "ci_upper", "bound")]]
    assert found.tolist() == close(expected, 0, 1e-5)


def test_an_earlier_looks_report_is_made_again(tmp_path):
    watch(tmp_path, exact(40, 1), report=tmp_path / "then.html", rule={"spending": "none"})
    watch(tmp_path, exact(70, 2), rule={"spending": "none"})
    pt.history(path := tmp_path / "looks.json", run=1, report=tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "then.html").read_bytes()
    pt.history(path, void="T", reason="Wrong file")
    assert "since been voided" in pt.history(path, run=2).to_html() and not pt.history(path, run=1).warnings
    (file := tmp_path / "record.json").write_text(json.dumps(pt.history(path).to_dict()))
    assert str(pt.load(file)) == str(pt.history(path))


@pytest.mark.parametrize("schema", [1, 2])
def test_a_stored_history_can_be_corrected_and_goes_on(schema, tmp_path):
    shutil.copyfile(ROOT / f"tests/stored/history_{schema}.json", path := tmp_path / "looks.json")
    assert pt.history(path).looks["efficacy_bound"].tolist() == close([3.9285725, 2.6194259], 2e-7)
    pt.history(path, void="T", reason="Wrong file")
    looks = watch(tmp_path, exact(62, 1), exact(100.0001, 1)).looks
    assert looks["efficacy_bound"].tolist() == close([3.9285725, 2.6194259, 1.9842942], 2e-7)
    if schema == 1:
        with pytest.raises(pt.InputError, match="earlier release.*runs 4, 5"):
            pt.history(path, run=1)


def test_a_read_only_history_is_not_replaced(tmp_path):
    watch(tmp_path, exact(40, 1))
    (path := tmp_path / "looks.json").chmod(0o444)
    before = path.read_bytes()
    with pytest.raises(pt.InputError, match="read-only"):
        watch(tmp_path, exact(70, 1), report=tmp_path / "a.html")
    with pytest.raises(pt.InputError, match="read-only"):
        pt.history(path, void="T", reason="Why")
    assert watch(tmp_path, exact(40, 1)).new_looks == []
    assert (path.read_bytes(), names(tmp_path)) == (before, ["looks.json"])


@posix
def test_another_users_lock_file_is_in_nobodys_way(tmp_path):
    (tmp_path / ".looks.json.lock").mkdir()  # not even root can open it to write
    assert watch(tmp_path, exact(40, 1)).new_looks == ["T"]


def test_where_a_folder_cannot_be_locked_a_file_is(tmp_path, monkeypatch):
    import filelock  # noqa: F401  It needs fcntl itself.

    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(histories, "WAIT_SECONDS", 0.1)
    with histories.locked(tmp_path.resolve() / "looks.json"), pytest.raises(pt.InputError, match="Another run"):
        assert (tmp_path / ".looks.json.lock").stat().st_mode & 0o666 == 0o666
        watch(tmp_path, exact(40, 1))


def test_a_warning_that_is_an_error_records_nothing(tmp_path):
    import warnings

    with warnings.catch_warnings(), pytest.raises(pt.PtBridgeWarning, match="wrong history"):
        warnings.simplefilter("error", pt.PtBridgeWarning)
        watch(tmp_path, exact(90, 1))
    assert not names(tmp_path)


def command(folder, before=""):
    exact(90, 1).to_csv(folder / "a.csv", index=False)
    (folder / "plan.toml").write_text(PLAN)
    code = f"import os, signal\n{before}\nfrom pt_bridge.cli import main\nmain()"
    return [
        sys.executable,
        "-c",
        code,
        "monitor",
        "a.csv",
        "--plan",
        "plan.toml",
        "--history",
        "h.json",
        "--report",
        "r.rtf",
    ]


@posix
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_run_that_cannot_print_records_nothing(stream, tmp_path):
    with open("/dev/full", "w") as full:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | {stream: full}
        done = subprocess.run(command(tmp_path), cwd=tmp_path, text=True, **streams)
    assert (done.returncode != 0, names(tmp_path)) == (True, ["a.csv", "plan.toml"])
    assert stream == "stderr" or ("Nothing was recorded" in done.stderr and "Traceback" not in done.stderr)


@posix
@pytest.mark.parametrize(("step", "call", "left"), [("fsync", 2, []), ("link", 1, []), ("link", 2, ["h.json"])])
def test_a_kill_leaves_no_stray_file_and_no_report_of_an_unrecorded_look(step, call, left, tmp_path):
    try:
        os.close(os.open(tmp_path, os.O_TMPFILE | os.O_WRONLY))
    except OSError:
        pytest.skip("this file system has no unnamed files")
    dies = f"real, calls = os.{step}, []\ndef dying(*a, **k):\n calls.append(1)\n"
    dies += f" if len(calls) == {call}: os.kill(os.getpid(), signal.SIGKILL)\n return real(*a, **k)\nos.{step} = dying"
    done = subprocess.run(command(tmp_path, dies), cwd=tmp_path, capture_output=True)
    assert (done.returncode, names(tmp_path)) == (-signal.SIGKILL, sorted(["a.csv", "plan.toml", *left]))


@posix
def test_the_next_run_removes_the_draft_of_one_that_was_killed(tmp_path):
    dies = "os.replace = lambda *a, **k: os.kill(os.getpid(), signal.SIGKILL)"
    subprocess.run(command(tmp_path, dies), cwd=tmp_path, capture_output=True)
    assert names(tmp_path)[0].endswith(".part")
    exact(40, 1).to_csv(tmp_path / "a.csv", index=False)
    assert (
        cli("monitor", tmp_path / "a.csv", "--plan", tmp_path / "plan.toml", "--history", tmp_path / "h.json").exit_code
        == 0
    )
    assert names(tmp_path) == ["a.csv", "h.json", "plan.toml"]


@posix
def test_a_closed_standard_output_records_nothing(tmp_path):
    done = subprocess.run(command(tmp_path), cwd=tmp_path, stderr=subprocess.PIPE, preexec_fn=lambda: os.close(1))
    assert (done.returncode, names(tmp_path)) == (2, ["a.csv", "plan.toml"]) and b"is closed" in done.stderr


def test_an_amendment_that_leaves_no_alpha_says_so(tmp_path):
    watch(tmp_path, exact(40, 1), rule=POCOCK)
    result = watch(tmp_path, exact(40, 1), rule=POCOCK | {"family": 2}, amend="A second arm")
    assert "spent 0.0131 of alpha, and the plan now gives it 0.0125" in result.warnings[-1]
    assert "family-wise error may be above alpha" in str(result.warnings)
    result = watch(tmp_path, exact(101, 6), rule=POCOCK | {"family": 2})
    assert result.results.loc[0, "decision"] == "not shown" and "With none left" in result.warnings[-1]


def test_a_look_from_before_the_direction_was_corrected_is_pointed_out(tmp_path):
    given = {"alternative": "two-sided", "alpha": 0.05}
    watch(tmp_path, exact(40, -4), rule={"benefit": "higher"}, **given)
    result = watch(tmp_path, exact(45, -4), rule={"benefit": "lower"}, amend="It was the wrong way", **given)
    (warning,) = result.warnings
    assert "since look 1 of 'T'" in warning and result.results.loc[0, "decision"] == "harm"
    drawn = {line.get_label(): list(line.get_ydata()) for line in result.plot().axes[0].lines}
    assert drawn["Observed"] == close([-4]) and drawn["Harm bound"] == result.looks["harm_bound"].tolist()


def test_a_tested_arm_that_becomes_a_control_can_raise_the_error(tmp_path):
    def both(size):
        return pd.concat([exact(size, 1, "A"), exact(size, -2, "B")])

    watch(tmp_path, both(20))
    result = watch(tmp_path, both(30), control=["P", "B"], amend="B is inert")
    assert "it changes control" in result.warnings[0] and "lack" not in str(result.warnings)


def test_a_change_of_units_is_pointed_out(tmp_path):
    with pytest.warns(pt.PtBridgeWarning, match="100 times the information.*unit"):
        watch(tmp_path, exact(25, 1), exact(30, 2).assign(y=lambda rows: rows["y"] / 10))
