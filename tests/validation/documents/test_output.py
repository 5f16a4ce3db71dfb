"""`validate --output`: a delivered file is read as a person reads it, and set against R's values."""

import codecs
import json
import re
import shutil
import subprocess
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.analysis.view import text_tables
from pt_bridge.io.output import csv_text, json_text
from pt_bridge.validation import delivered, subject
from pt_bridge.validation.documents.check import ROUNDED, check_document
from pt_bridge.validation.documents.findings import UNPLACED
from pt_bridge.validation.documents.read import document_of
from pt_bridge.validation.qualification.trials import analyses
from tests.helpers import AWKWARD, COLUMNS, FLAGS, cli, make_trial
from tests.validation.faults import after

pytestmark = pytest.mark.r
FORMS = ("json", "csv", "txt", "html", *["rtf"] * bool(find_spec("rtflite")))
REPORTS = FORMS[2:]
COMMON = {"outcome": "y", "arm": "arm", "control": "Control", "stage": "period"}
OPTIONS = COMMON | {"treatment": ["A", "B"], "alpha": 0.025, "adjust": "holm", "combination_test": True}
OPTIONS |= {"subgroup": "site", "describe": "baseline", "method": ["iptw", "moderated"]}
RULE = {"looks": [0.5, 1], "spending": -2, "futility": 0.1, "patients": 1100}
TRIAL = analyses()["one stage"][0].assign(period=lambda rows: rows["day"] // 40 + 1)


def texts_of(result):
    own = {"json": json_text(result.to_dict()), "csv": csv_text(result.to_frame()), "txt": f"{result}\n"}
    return own | {form: delivered._printed(result, form.upper()) for form in REPORTS[1:]}


def saved(folder, texts):
    for name, text in texts.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return [folder / name for name in texts]


def of_file(record, name, status):
    checks = record.checks
    return checks[(checks["status"] == status) & (checks["key"] + ":").str.startswith(f"{name}:")]


def assert_all_placed(record):
    assert record.passed, str(record)
    assert record.checks["quantity"][record.checks["note"] == UNPLACED].tolist() == []


class Delivered:
    """A result in each format, and R's values for it."""

    def __init__(self, folder, function, data, options):
        data.to_csv(path := folder / "trial.csv", index=False)
        self.path, self.options = path, options
        with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
            warnings.simplefilter("ignore", pt.PtBridgeWarning)
            self.texts = texts_of(function(path, **options))
            after(subject, "expected_of", lambda one: setattr(self, "expected", one) or one)(patch)
            self.files = saved(folder, {f"result.{form}": text for form, text in self.texts.items()})
            self.record = self.validate(self.files)

    def validate(self, files, **more):
        return pt.validate(self.path, **self.options | more, against="r", output=files)

    def found(self, text, status="failed"):
        checked = check_document(document_of("file", text), self.expected)
        return {one.quantity for one in checked.checks if one.status == status}


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    return Delivered(tmp_path_factory.mktemp("analysis"), pt.analyze, TRIAL, OPTIONS)


@pytest.fixture(scope="module")
def look(tmp_path_factory):
    folder = tmp_path_factory.mktemp("look")
    options = COMMON | {"method": "moderated", "monitoring": RULE, "history": folder / "looks.json", "treatment": "A"}
    options["null_value"] = 0.15
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.PtBridgeWarning)
        pt.monitor(TRIAL[TRIAL["day"] < 70], **options)
    return Delivered(folder, pt.monitor, TRIAL, options | {"final": True})


@pytest.mark.parametrize("kind", ["analysis", "look"])
def test_each_format_passes_with_every_number_placed(kind, request):
    case = request.getfixturevalue(kind)
    assert_all_placed(case.record)
    assert (case.record.coverage["tables"], case.record.coverage["curves"]) == ("checked", "checked")
    for file in case.files:
        assert {"estimate", "ci_lower", "p_value", "control"} <= set(of_file(case.record, file.name, "passed").quantity)
        assert file.name in [one["name"] for one in case.record.provenance["inputs"]]
        assert file.name in str(case.record)


@pytest.mark.parametrize("kind", ["analysis", "look"])
@pytest.mark.parametrize("form", REPORTS)
def test_a_change_of_any_printed_decimal_is_seen(kind, form, request):
    """It fails, or for the figures of an earlier look is listed as not checked."""
    case = request.getfixturevalue(kind)
    text = case.texts[form]
    text = re.sub(r"(?s)<head>.*</head>|<h3[^>]*>How the columns.*|Treated for each control.*?\d\.(?!\d)", "", text)
    text = re.sub(r"pt_bridge [\d.]+", "", text)
    places = list(re.finditer(r"\d\.\d+", text))
    before = check_document(document_of("file", text), case.expected).checks
    skipped, missed = sum(one.note.startswith("An earlier look") for one in before), []
    assert len(places) > 20
    for index in np.random.default_rng(1).permutation(len(places))[:40]:
        end = places[index].end()
        changed = f"{text[: end - 1]}{(int(text[end - 1]) + 5) % 10}{text[end:]}"
        missed += [text[end - 60 : end]] * (not case.found(changed))
    assert len(missed) <= skipped, missed


def swap(one, other):
    return lambda text: text.replace(one, "\0").replace(other, one).replace("\0", other)


def change(old, new):
    return lambda text: re.sub(old, new, text)


WRONG = {
    "a decision": (REPORTS, change(r"(?<=[ >])no(?=  |<|\})", lambda found: "yes"), "reject"),
    "the level": (REPORTS, change(r"97\.5% interval", lambda _: "  95% interval"), "confidence"),
    "the level, rounded": (REPORTS, change(r"97\.5% interval", lambda _: "  98% interval"), "confidence"),
    "the control": (REPORTS, change("minus Control", "minus A"), "control"),
    "the contrast": (REPORTS, change("treatment minus", "treatment over"), "contrast"),
    "the side": (REPORTS, change("alternative greater", "alternative less"), "alternative"),
    "the hypothesis": (REPORTS, change(r"against (>|&gt;) 0", "against < 0"), "beyond"),
    "the benefit": (REPORTS, change("a higher outcome", "a lower outcome"), "direction"),
    "two arms' stages": (REPORTS, swap("Stages of A", "Stages of B"), "effect"),
    "two methods": (REPORTS, swap("moderated", "iptw     "), "estimate"),
    "the raw p": (REPORTS[1:], lambda text: swap(" Raw p}", " p}")(swap(">Raw p<", ">p<")(text)), "p_value"),
    "two columns": (("html",), swap(">Estimate<", ">SE<"), "se"),
    "treated and controls": (REPORTS[1:], swap("Treated", "Concurrent controls"), "mean_control"),
    "a lost row": (("txt", "csv"), change(r"(?m)^(B,Control,| {11})moderated.*\n", ""), "row"),
    "a lost stage": (("txt",), change(r"(?m)^3  .*\n", ""), "row"),
    "a doubled row": (("txt",), change(r"(?m)^(B  +iptw.*\n)", r"\1\1"), "row"),
    "a lost median": (("txt",), change(r"(?m)^.* Median .*\n", ""), "row"),
    "a reversed contrast": (REPORTS, change("treatment minus Control", "Control minus treatment"), "control"),
    "another adjustment": (REPORTS, change("Holm(.{1,6}s adjustment)", r"Hochberg\1"), "adjust"),
    "another stage": (REPORTS, change(r"stage \(period\)", "stage (block)"), "stage"),
    "a blank cell": (("csv",), change(r"(?m)^(A,Control,iptw,)[^,]*", r"\1"), "estimate"),
    "the arms": (("csv",), change(r"(?m)^A,Control", "A,B"), "control"),
    "a stored decision": (("csv", "json"), change("(?i)false", "true"), "reject"),
    "a stored alpha": (("json",), change('"alpha": 0.025', '"alpha": 0.05'), "alpha"),
    "rounded JSON": (("json",), change(r'("se": 0\.\d{4})\d+', r"\1"), "se"),
    "a number as text": (("json",), change(r'"effect": [-\d.]+', '"effect": "9"'), "effect"),
    "a curve": (("json",), change('"y": 1.0', '"y": 0.99'), "y"),
    "the open end": (("json",), change('"inf"', '"-inf"'), "ci_upper"),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_file_fails(fault, analysis):
    forms, wrong, quantity = WRONG[fault]
    for form in forms:
        text = wrong(analysis.texts[form])
        if form == "txt" and fault == "a decision":
            text = text.replace("yes ", "yes")
        assert quantity in analysis.found(text), form


def test_a_wrong_look_fails(look):
    decision = json.loads(look.texts["json"])["results"][0]["decision"]
    for form, text in look.texts.items():
        assert "decision" in look.found(text.replace(decision, "continue".ljust(len(decision)))), form


def test_a_look_fails_without_its_last_inference_or_with_a_plain_level(look):
    text = look.texts["txt"]
    assert look.found(text[: text.index("After stopping")]) == {"final_p_value"}
    assert look.found(text.replace("Repeated interval", "     95% interval")) == {"confidence"}


def test_a_lost_table_and_a_coarse_number_are_listed(analysis):
    text, content = analysis.texts["txt"], json.loads(analysis.texts["json"])
    assert analysis.found(text[: text.index("Baseline char")], "not run") == {"baseline", "subgroups", "stages"}
    assert "arms" in analysis.found(text[: text.index("Each arm's figures")], "not run")
    assert "flow" in analysis.found(json.dumps({key: content[key] for key in content if key != "flow"}), "not run")
    row = re.search(r"(?s)<tr[^>]*>\s*<td[^>]*>B<.*?</tr>", analysis.texts["html"])[0]
    coarse = analysis.texts["html"].replace(row, re.sub(r"-?\d\.\d+", lambda one: f"{float(one[0]):.0f}", row))
    checked = check_document(document_of("file", coarse), analysis.expected)
    assert not analysis.found(coarse) and {"estimate", "p_value"} <= set(checked.lacking)


def test_a_survival_curve_passes_in_the_json(tmp_path):
    times = {"outcome": "weeks", "endpoint": "survival", "censor": "censored", "method": "stratified", "treatment": "B"}
    survival = Delivered(tmp_path, pt.analyze, TRIAL, COMMON | times)
    assert_all_placed(survival.record)
    assert survival.found(survival.texts["txt"].replace("Efron", "Breslow")) == {"ties"}


def test_files_pass_as_other_programs_save_them(analysis, tmp_path):
    texts = {}
    for form, text in analysis.texts.items():
        windows = text.replace("\n", "\r\n")
        texts |= {f"crlf.{form}": windows, f"bom.{form}": codecs.BOM_UTF8 + windows.encode()}
        texts |= {f"utf16.{form}": windows.encode("utf-16"), f"{form}.out": text}
    texts["semicolons.csv"] = analysis.texts["csv"].replace(",", ";").replace(".", ",")
    texts["curled.txt"] = analysis.texts["txt"].replace("'", "’")
    texts["with warnings.txt"] = analysis.texts["txt"] + "Warning: 28 patients were left out.\n"
    for width in (40, 61, 80):
        lines = analysis.texts["txt"].splitlines()
        texts[f"{width}.txt"] = "\n".join(
            one[at : at + width] for one in lines for at in range(0, len(one) or 1, width)
        )
    assert_all_placed(analysis.validate(saved(tmp_path, texts)))


@pytest.mark.skipif(not shutil.which("soffice") or "rtf" not in FORMS, reason="LibreOffice or rtflite is not installed")
def test_rtf_passes_after_a_word_processor_saved_it(analysis, tmp_path):
    words = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless", "--convert-to", "rtf"]
    subprocess.run([*words, "--outdir", tmp_path, analysis.files[-1]], check=True, capture_output=True, timeout=300)
    assert_all_placed(analysis.validate(tmp_path / "result.rtf"))


def test_a_table_that_is_split_by_its_columns_passes(analysis):
    table = re.search(r"(?s)Treatment  Method.*?\n\n", text := analysis.texts["txt"])[0]
    lines = table.strip("\n").split("\n")
    gaps = [found.start() for found in re.finditer(" ", lines[1])]
    halves = [[line[: gaps[4]] for line in lines], [line[: gaps[1]] + line[gaps[4] :] for line in lines]]
    split = document_of("file", text.replace(table, "".join("\n".join(half) + "\n\n" for half in halves)))
    checked = check_document(split, analysis.expected)
    assert ({one.status for one in checked.checks}, checked.lacking) == ({"passed"}, [])


def test_what_cannot_be_placed_is_listed_and_not_passed(analysis, tmp_path):
    text = analysis.texts["txt"].replace("Left out  Est", "Dropouts  Est") + "\nThe power was 83%.\n"
    rounded = pd.read_csv(analysis.files[1]).round(4).to_csv(index=False)
    record = analysis.validate(saved(tmp_path, {"more.txt": text, "rounded.csv": rounded}))
    assert record.coverage["tables"] == "in part"
    skipped = of_file(record, "more.txt", "not run")
    assert "The power was 83%." in set(skipped["quantity"])
    assert skipped["key"].str.endswith("Dropouts").any()
    assert of_file(record, "rounded.csv", "not run")["note"].tolist() == [ROUNDED]


def test_a_file_without_its_main_results_cannot_pass(analysis, tmp_path):
    texts = {"prose.txt": "It went well.", "other.txt": analysis.texts["txt"].replace(" Estimate ", " Guess    ")}
    with pytest.raises(
        pt.InputError, match=r"prose.txt cannot pass: the main table(.|\n)*other.txt.*estimate"
    ) as error:
        analysis.validate(saved(tmp_path, texts))
    assert error.value.result.verdict.startswith("NOT PASSED")


def test_a_file_of_other_data_or_options_fails_with_that_cause(analysis, look, tmp_path):
    TRIAL[:-40].to_csv(earlier := tmp_path / "trial.csv", index=False)
    results = {"data": pt.analyze(earlier, **OPTIONS), "alpha": pt.analyze(analysis.path, **OPTIONS | {"alpha": 0.05})}
    results["strata"] = pt.analyze(analysis.path, **OPTIONS, strata="band")
    texts = {f"{name}.{form}": text for name, one in results.items() for form, text in texts_of(one).items()}
    record = analysis.validate(saved(tmp_path, texts | {"look.txt": look.texts["txt"]}))
    assert record.verdict.startswith("FAILED")
    for name in texts:
        cause = "other data" if name.startswith("data") else "other (data or )?options"
        assert re.search(rf"{name} [a-z ]+{cause}", record.verdict), name
    assert "alpha.html states other options: alpha 0.05 (here 0.025)." in record.verdict
    assert "strata.json states other options: strata band (here none)." in record.verdict
    assert "look.txt states other options" in record.verdict


def test_a_file_made_by_the_same_flags_passes_on_the_command_line(tmp_path):
    make_trial().to_csv(path := tmp_path / "trial.csv", index=False)
    done = cli("analyze", path, *FLAGS, "--report", page := tmp_path / "page.html")
    (text := tmp_path / "out.txt").write_text(done.stdout + done.stderr, encoding="utf-8")
    done = cli("validate", path, *FLAGS, "--output", text, "--output", page)
    assert done.exit_code == 0, done.stdout
    assert "The pictures in a file are not read" in done.stdout
    text.write_text(text.read_text(encoding="utf-8").replace("minus P", "minus T"), encoding="utf-8")
    assert cli("validate", path, *FLAGS, "--output", text).exit_code == 1
    assert "would be overwritten" in cli("validate", path, *FLAGS, "--output", page, "--report", page).stderr


def test_without_r_a_file_is_not_checked(analysis, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(pt.InputError, match=r"result\.json was not checked") as raised:
        pt.validate(analysis.path, **OPTIONS, output=analysis.files[0])
    assert (raised.value.result.passed, raised.value.result.coverage["tables"]) == (False, "not checked")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is empty"), (b"PK\x03\x04", "workbook"), (b'{"schema": 1, "results": [', "not a whole result")],
)
def test_a_file_that_cannot_be_read_is_refused(content, message, tmp_path):
    with pytest.raises(pt.InputError, match=message):
        pt.validate(make_trial(), **COLUMNS, output=saved(tmp_path, {"out": content}))
    with pytest.raises(pt.InputError, match="output need a table of patients"):
        pt.validate(output=tmp_path / "out")


def test_awkward_labels_are_placed(tmp_path):
    labels = [
        AWKWARD,
        "=1+1",
        "10 mg, 2 {a}\\b",
        "two\nlines 2",
        "-",
        "薬 😀 e\u0301",
        "a\tb  c",
        "7",
        "x" * 60 + " y" * 30,
    ]
    arms = [make_trial([(0, 12), (0, 9), (0, 11)], arm=label, seed=seed) for seed, label in enumerate(labels)]
    data = pd.concat([make_trial(), *arms], ignore_index=True).rename(columns={"y": "Week 12: score"})
    data["arm"] = data["arm"].replace({"P": "Dose 0: none"})
    data["stage"] = data["stage"].map({1: "2021, early", 2: "2021 薬", 3: "none"})
    data["Age 65"] = np.resize(["< 65", "Median", "65 (or more)"], len(data))
    options = COLUMNS | {"outcome": "Week 12: score", "control": "dose 0: none", "method": "stratified"}
    assert_all_placed(Delivered(tmp_path, pt.analyze, data, options | {"describe": "Age 65"}).record)


@pytest.mark.parametrize(
    "case",
    [
        "dates and strata",
        "risk ratio",
        "ordinal",
        "competing events",
        "few events",
        "Kenward-Roger",
        "permutation",
    ],
)
def test_the_runs_own_tables_hold_no_number_that_cannot_be_placed(case):
    data, options = analyses()[case]
    record = pt.validate(data, **options, against="r")
    assert_all_placed(record)
    assert all(len(of_file(record, form, "passed")) for form in ("text", "CSV", "HTML"))


def test_a_fault_in_a_view_fails_and_a_new_column_is_listed(monkeypatch):
    def changed(grid):
        grid.columns["Reject"] = ["no" if one == "yes" else "yes" for one in grid.columns["Reject"]]
        grid.columns["New"] = ["1.5"] * len(grid.columns["Reject"])
        return grid

    after(text_tables, "results_table", changed)(monkeypatch)
    record = pt.validate(make_trial(), **COLUMNS, against="r")
    assert set(record.checks.query("status == 'failed'")["quantity"]) == {"reject"}
    assert record.coverage["tables"] == "in part"
