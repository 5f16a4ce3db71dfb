"""The qualification's inputs as files: the seeded trials, and those that exercise the reading and the planning."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.validation.qualification import trials as qualification

Inputs = dict[str, tuple[Path, dict[str, Any]]]
_COMMON = {"outcome": "y", "arm": "arm", "control": "Control", "method": "estimated"}
_FIRST_DAY = pd.Timestamp("2022-03-01")
_PLAN = """\
outcome = "y"
arm = "arm"
control = "Control"
date = "date"
windows = "paused.csv"  # beside the plan
date-format = "dmy"
method = ["design", "iptw"]
alpha = 0.1
alternative = "less"
margin = 0.4
"""
_SCENARIOS: dict[str, tuple[str, float | None]] = {
    "stages": (
        """theta = 0.1
alpha = 0.025
margin = 0.3
sd_control = 1
stage = [
    { n_control = 30, n_treatment = 20, sd_treatment = 2, weight = 0.2, enrolled = true },
    { n_control = 9, n_treatment = 6, sd_treatment = 1.5, weight = 0.8, drift = 1 },
]""",
        0.7,
    ),
    "grid": (
        """theta = 1
alternative = "two-sided"
sd_control = 1
sd_treatment = 2
design_sd_control = 1
stage = [
    { n_control = 30, n_treatment = 20, design_sd_treatment = 1 },
    { n_control = 25, n_treatment = 50, design_sd_treatment = 3 },
]
grid = { theta = [0, 0.5], sd_control = [1.5] }""",
        None,
    ),
    "risks": (
        """endpoint = "binary"
measure = "or"
theta = 0.9
margin = 1.5
alternative = "less"
stage = [
    { n_control = 30, n_treatment = 20, control_rate = 0.2 },
    { n_control = 20, n_treatment = 40, control_rate = 0.45 },
]""",
        0.8,
    ),
    "risks with looks": (
        """endpoint = "binary"
measure = "rr"
theta = 1.4
delay = 0.2
monitoring = { looks = [0.3, 0.6, 1], spending = "pocock", futility = [0, 0.5] }
stage = [
    { n_control = 30, n_treatment = 20, control_rate = 0.1 },
    { n_control = 20, n_treatment = 40, control_rate = 0.4, duration = 2 },
]""",
        0.8,
    ),
    "means with looks": (
        """theta = 0.5
alternative = "two-sided"
sd_control = 1
monitoring = { looks = [0.4, 1], spending = -1 }
stage = [
    { n_control = 60, n_treatment = 40, sd_treatment = 2, drift = 1 },
    { n_control = 40, n_treatment = 80, sd_treatment = 1 },
]""",
        None,
    ),
    "given bounds": (
        """endpoint = "binary"
measure = "rr"
theta = 0.8
alternative = "less"
monitoring = { looks = [0.5, 1], efficacy = [2.5, 1.7], futility_effect = 0.95, harm = [-1, -0.5] }
stage = [{ n_control = 90, n_treatment = 60, control_rate = 0.4 }]""",
        None,
    ),
    "a family with beta spending": (
        """theta = -0.3
alternative = "two-sided"
sd_control = 1
sd_treatment = 1.5
stage = [{ n_control = 90, n_treatment = 60 }]
[monitoring]
looks = [0.3, 0.6, 1]
benefit = "lower"
family = 3
futility_spending = -2
power = 0.8""",
        None,
    ),
    "no early efficacy": (
        """theta = 0.4
sd_control = 1
sd_treatment = 1
monitoring = { looks = [0.5, 1], spending = "none", futility = 0 }
stage = [{ n_control = 40, n_treatment = 40 }]""",
        None,
    ),
    "hazards with looks": (
        """endpoint = "survival"
theta = 0.7
alternative = "less"
follow_up = 6
dropout_hazard = 0.01
monitoring = { looks = [0.5, 1], posterior = [0.995, 0.96], prior_mean = 0.9, prior_sd = 0.5 }
stage = [{ control_hazard = 0.05 }, { control_hazard = 0.08 }]
[schedule]
accrual = 40
treatment = "A"
arm = [{ name = "A", open = 0, close = 18 }, { name = "B", open = 6, close = 18 }]""",
        None,
    ),
    **{
        f"schedule, {allocation}": (
            f"""theta = -0.6
alternative = "less"
sd_control = 1.5
sd_treatment = 2
[schedule]
accrual = 3.5
allocation = "{allocation}"
{treatment}
arm = [
    {{ name = "A", open = 0, close = 120{ratio} }},
    {{ name = "B", open = 0, close = 70, theta = -0.9, sd = 1{ratio} }},
    {{ name = "C", open = 30, close = 120{ratio} }},
]""",
            power,
        )
        for allocation, treatment, ratio, power in (
            ("optimal", "", "", 0.8),
            ("sqrt", 'treatment = "B"', "", None),
            ("equal", 'treatment = "C"', "", 0.9),
            ("given", 'treatment = "B"', ", ratio = 0.6", None),
        )
    },
}

# Planned a second time, by methods that are no default.
PLANNED_BY = {
    "risks": "cmh",
    "risks with looks": "recommended",
    "stages": "recommended",
    "means with looks": "recommended",
}


def scenarios(folder: Path) -> dict[str, tuple[Path, float | None]]:
    """Each scenario's file, and the power for which its size is found."""
    for name, (text, _) in _SCENARIOS.items():
        (folder / f"{name}.toml").write_text(f'name = "plan"\n{text}\n', encoding="utf-8")
    return {name: (folder / f"{name}.toml", power) for name, (_, power) in _SCENARIOS.items()}


def trials(folder: Path) -> Inputs:
    """Each case's file and options, among which may be `plan` and `summaries`."""
    inputs: Inputs = {}
    paths: dict[int, Path] = {}
    analyses = qualification.analyses()
    for name, (data, options) in analyses.items():
        if id(data) not in paths:
            paths[id(data)] = _csv(data, folder / f"trial {len(paths) + 1}.csv")
        if options.get("windows"):
            options = options | {"windows": _csv(pd.DataFrame(options["windows"]), folder / f"{name} windows.csv")}
        inputs[name] = paths[id(data)], options
    trial = analyses["one stage"][0][::3].reset_index(drop=True)
    trial = trial.assign(period=trial["day"] // 40 + 1)
    visits = analyses["jump to reference"]
    inputs |= _readings(trial, folder) | _data_cuts(trial, folder) | _imputations(trial, folder)
    return inputs | _orders(trial, visits, folder) | _summaries(trial, folder)


def _csv(table: pd.DataFrame, path: Path, **form: Any) -> Path:
    table.to_csv(path, index=False, **form)
    return path


def _readings(trial: pd.DataFrame, folder: Path) -> Inputs:
    import pyreadstat

    def date(days: Any) -> Any:
        return (_FIRST_DAY + pd.to_timedelta(pd.Series(days), "D")).dt.strftime("%d/%m/%Y")

    row, staged = trial.index, _COMMON | {"stage": "period"}
    spans = pd.DataFrame([("A", 0, 49), ("A", 65, 119), ("B", 0, 69), ("C", 30, 119)], columns=["arm", "a", "b"])
    windows = _csv(spans[["arm"]].assign(open=date(spans["a"]), close=date(spans["b"])), folder / "paused.csv")
    paused = trial.assign(date=date(trial["day"]))[(trial["arm"] != "A") | ~trial["day"].between(50, 64)]
    dated = {"date": "date", "windows": windows, "date_format": "dmy", "cut": "09/06/2022", "method": "moderated"}
    (plan := folder / "plan.toml").write_text(_PLAN, encoding="utf-8")
    coded = trial.assign(y=trial["y"].fillna(-99), band=trial["band"].mask(row % 17 == 0, 9))
    coded["weeks"] = coded["weeks"].mask(row % 11 == 0, 9)
    codes = {"missing": ["-99", "band=9"], "covariate": "weeks", "factor": "band"}
    # Only the options can settle 1.234, and the letter that cp1250 has where cp1252 has another.
    local = trial.assign(y=(trial["y"].fillna(0) * 300 + 9000).round().map(lambda y: f"{y / 1000:.3f}"))
    local["arm"] = local["arm"].replace({"A": "Lék ř"}).mask((row % 5 == 0) & (local["arm"] == "B"), "b")
    settled = {"encoding": "cp1250", "decimal": ",", "similar_labels": "merge"}
    pointed = {"encoding": "cp1250", "decimal": ".", "similar_labels": "keep", "method": "moderated"}
    _csv(local, local_path := folder / "local.txt", sep=";", encoding="cp1250")

    subjects = trial.assign(SUBJ=[f"S{number}" for number in row], SITEID=trial["centre"].astype(str))
    long = pd.concat([subjects.assign(week=4, y=trial["baseline"]), subjects[row % 9 > 0].assign(week=12)])
    pyreadstat.write_xport(long[["SUBJ", "week", "y"]], measured := folder / "adqs.xpt", file_format_version=5)
    own = subjects[["SUBJ", "arm", "period", "SITEID"]][::-1]
    pyreadstat.write_xport(own, adsl := folder / "adsl.xpt", file_format_version=5)
    joined = {"adsl": adsl, "id": "SUBJ", "where": "week=12", "covariate": "SITEID", "method": "stratified"}
    redcap = long.assign(record_id=long["SUBJ"], arm=long["arm"].where(long["week"] == 4)).drop(columns="SUBJ")

    arms = ["Control", "A", "B", "C"]
    labelled = trial[["y", "period", "band"]].assign(arm=trial["arm"].map(arms.index))
    names = {"arm": dict(enumerate(arms)), "band": {0: "low", 1: "middle", 2: "high"}}
    pyreadstat.write_dta(labelled, stata := folder / "trial.dta", variable_value_labels=names)
    pyreadstat.write_sav(labelled, spss := folder / "trial.sav", variable_value_labels=names)
    sheets = {"Interim": trial[:300], "Final": trial}
    _workbook({name: one[["arm", "period", "y"]] for name, one in sheets.items()}, book := folder / "trial.xlsx")
    return {
        "a pause and a cut": (_csv(paused, folder / "dated.csv"), _COMMON | dated),
        "a plan": (folder / "dated.csv", {"plan": plan, "treatment": "A"}),
        "missing codes": (_csv(coded, folder / "coded.csv.gz"), staged | codes),
        "decimal commas": (local_path, staged | settled),
        "decimal points": (local_path, staged | pointed),
        "ADaM": (measured, staged | joined),
        "REDCap": (_csv(redcap, folder / "redcap.tsv", sep="\t"), staged | {"where": "week=12"}),
        "Stata": (stata, staged | {"control": "0", "covariate": "band"}),
        "SPSS": (spss, staged | {"strata": "band", "treatment": "A"}),
        "workbook": (book, staged | {"sheet": "Final"}),
    }


def _data_cuts(trial: pd.DataFrame, folder: Path) -> Inputs:
    """ADaM's times in months, which count the first day and start after randomisation; and outcomes with a date."""
    row = trial.index
    days = {"RANDDT": trial["day"], "STARTDT": trial["day"] + row % 3, "seen": trial["day"] + 7 + row % 9}
    days["ADT"] = days["STARTDT"] + trial["weeks"]
    dates = {name: _FIRST_DAY + pd.to_timedelta(one, "D") for name, one in days.items()}
    dated = trial[["arm", "y", "censored"]].assign(AVAL=(trial["weeks"] + 1) / 30.4375, AVALU="MONTHS", **dates)
    path = _csv(dated, folder / "later.csv")
    common = _COMMON | {"date": "RANDDT", "treatment": "A", "method": "stratified"}
    timed = {"outcome": "AVAL", "endpoint": "survival", "censor": "censored"}
    return {
        "times as of a day": (path, common | timed | {"as_of": "2022-05-01"}),
        "outcomes as of a day": (path, common | {"as_of": "2022-03-28", "outcome_date": "seen"}),
    }


def _imputations(trial: pd.DataFrame, folder: Path) -> Inputs:
    """In mice's long form, with a posterior."""
    lost, own = trial.index % 4 == 0, trial[["arm", "y"]].fillna({"y": 0}).assign(**{".id": trial.index})
    filled = [np.nan, *(own["y"].shift(step, fill_value=0) for step in (1, 2, 3))]
    sets = [own.assign(y=own["y"].mask(lost, one), **{".imp": number}) for number, one in enumerate(filled)]
    options = {"imputation": ".imp", "treatment": "A", "posterior": True, "prior_mean": -0.2, "prior_sd": 0.5}
    return {"imputations": (_csv(pd.concat(sets), folder / "imputed.csv"), _COMMON | options)}


def _orders(trial: pd.DataFrame, visits: tuple[pd.DataFrame, dict[str, Any]], folder: Path) -> Inputs:
    """Cases whose result depends on the order of the stages or visits, or on a thin cell."""
    phases = ["start", "middle", "end"]
    trial = trial.assign(phase=np.array(phases)[trial["period"] - 1], number=trial["period"] + 8)
    trial["rare"] = trial["response"].mask((trial["period"] == 1) & (trial["arm"] == "Control"), 0)
    path, design = _csv(trial, folder / "phases.csv"), _COMMON | {"treatment": "A", "method": "design"}
    weighted = design | {"weights": "0.6,0.3,0.1"}
    assumed = {"stage": "period", "design_sd_control": "1,2,3", "design_sd_treatment": "3=1,2=1.5,1=4"}
    binary = {"endpoint": "binary", "event": "1", "outcome": "rare", "measure": "or"}
    thin = {"stage": "block", "strata": "site", "method": "mh", "sparse": "keep"}
    long = visits[0].query("small == 'Y'").assign(visit=lambda d: np.array(phases)[d["visit"] - 1])
    named = {"visit_order": phases, "at": "end", "where": None, "tipping_point": None}
    carried = long.assign(y=long.groupby("id")["y"].ffill(), DTYPE=np.where(long["y"].isna(), "LOCF", ""))
    allowed = named | {"impute": None, "allow": "imputed-rows"}
    return {
        "stages 9 to 11": (path, weighted | {"stage": "number"}),
        "named stages": (path, weighted | {"stage": "phase", "stage_order": phases}),
        "design SDs": (path, design | assumed | {"alpha": 0.01}),
        "a zero cell": (path, design | binary | {"stage": "period", "zero_cells": "add-half"}),
        "thin tables": (path, design | binary | thin),
        "named visits": (_csv(long, folder / "visits.csv"), visits[1] | named),
        "carried forward": (_csv(carried, folder / "carried.csv"), visits[1] | allowed),
    }


def _summaries(trial: pd.DataFrame, folder: Path) -> Inputs:
    cells = trial.groupby(["period", "arm"]).agg(
        Seen=("y", "count"), Average=("y", "mean"), Spread=("y", "std"), Size=("y", "size"), Good=("response", "sum")
    )
    path = _csv(cells.reset_index(), folder / "summaries.csv")
    common = {"summaries": True, "control": "Control", "stage": "period"}
    tiny = _csv(cells.reset_index().query("period < 3").assign(Seen=3), folder / "tiny.csv")
    means = common | {"n": "Seen", "mean": "Average", "sd": "Spread"}
    # In cells of 3, the level of the asymptotic test is far from that of the small-sample one.
    level = {"treatment": "A", "method": "estimated", "inference": "small-sample", "check_level": True}
    return {
        "small-sample level": (tiny, means | level),
        "summaries": (path, means),
        "counts": (path, common | {"n": "Size", "events": "Good", "measure": "rr", "margin": 0.8}),
    }


def _workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """The least that is an .xlsx file, for tables of a few columns and plain words."""
    base = "http://schemas.openxmlformats.org"
    main, link = f'xmlns="{base}/spreadsheetml/2006/main"', f"{base}/officeDocument/2006/relationships"

    def links(kind: str, targets: list[str]) -> str:
        each = (f'<Relationship Id="r{i}" Type="{link}/{kind}" Target="{to}"/>' for i, to in enumerate(targets, 1))
        return f'<Relationships xmlns="{base}/package/2006/relationships">{"".join(each)}</Relationships>'

    def cell(place: str, value: Any) -> str:
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        return "" if pd.isna(value) else f'<c r="{place}"><v>{value}</v></c>'

    files = [f"worksheets/sheet{number}.xml" for number in range(1, len(sheets) + 1)]
    names = "".join(f'<sheet name="{name}" sheetId="{i}" r:id="r{i}"/>' for i, name in enumerate(sheets, 1))
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", f'<Types xmlns="{base}/package/2006/content-types"/>')
        book.writestr("_rels/.rels", links("officeDocument", ["xl/workbook.xml"]))
        book.writestr("xl/_rels/workbook.xml.rels", links("worksheet", files))
        book.writestr("xl/workbook.xml", f'<workbook {main} xmlns:r="{link}"><sheets>{names}</sheets></workbook>')
        for file, table in zip(files, sheets.values(), strict=True):
            rows = ""
            for i, row in enumerate([list(table), *table.to_numpy().tolist()], 1):
                cells = "".join(cell(f"{chr(65 + j)}{i}", one) for j, one in enumerate(row))
                rows += f'<row r="{i}">{cells}</row>'
            book.writestr(f"xl/{file}", f"<worksheet {main}><sheetData>{rows}</sheetData></worksheet>")
