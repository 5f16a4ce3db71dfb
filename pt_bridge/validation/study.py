"""The validation of a study: each analysis, the order of testing, and the whole as its reader gets it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pt_bridge.errors import IncompleteAnalysisError
from pt_bridge.results.checks import FAILED, Check, count, same
from pt_bridge.study.tables import failure_lines
from pt_bridge.validation import our_side
from pt_bridge.validation.authors.checks import Checkout, trial_checks
from pt_bridge.validation.coverage import IN_TABLES, OF_PICTURES
from pt_bridge.validation.delivered import FORMS, expected_of, file_checks, printed_checks
from pt_bridge.validation.documents.check import Checked
from pt_bridge.validation.documents.content import Document
from pt_bridge.validation.documents.expected import Expected
from pt_bridge.validation.documents.printed import shown
from pt_bridge.validation.documents.study import (
    check_conclusions,
    check_part_conclusion,
    conclusion_words,
    split_study,
)
from pt_bridge.validation.r import study as in_r
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import Case
from pt_bridge.validation.scope import fingerprints, fitted_of
from pt_bridge.validation.statsmodels.checks import statsmodels_checks
from pt_bridge.validation.subject import Part, Subject


@dataclass
class StudyParts:
    """`whole` has the conclusions, and whatever is printed or delivered. `analyses` are by name."""

    plan: Any
    whole: Part
    analyses: dict[str, tuple[Part, Case]]

    @classmethod
    def of(cls, plan: Any, name: str = "") -> StudyParts:
        """`name` leads the keys of the checks."""
        result, cases = our_side.studied(plan)
        parts = {
            key: (Part(case.fitted.result, f"{name}: {key}" if name else key), case) for key, case in cases.items()
        }
        return cls(plan, Part(result, name or "study"), parts)

    def parts(self) -> list[Part]:
        return [*(part for part, _ in self.analyses.values()), self.whole]

    def in_statsmodels(self) -> Iterator[Check]:
        for part, case in self.analyses.values():
            yield from part.adding(statsmodels_checks(fitted_of(part, case)))

    def in_r(self, bridge: Bridge) -> Iterator[Check]:
        cases = {name: case for name, (_, case) in self.analyses.items()}
        theirs = in_r.r_study(self.plan, cases, bridge)
        each: dict[str, Expected] = {}
        for name, (part, case) in self.analyses.items():
            checks = list(in_r.analysis_checks(name, replace(case, fitted=fitted_of(part, case)), theirs))
            yield from part.adding(checks)
            found = theirs["answers"].get(name, {}).get("found")
            if found and found["results"] is not None:
                content = {key: one for key, one in part.written.items() if self.whole.files or key not in OF_PICTURES}
                each[name] = expected_of(case, content, checks, found)
        whole = in_r.expected_study(theirs, each, cases, self.whole.written)
        yield from self.whole.adding(in_r.study_checks(self.whole.written, whole))
        check = partial(_document_checks, each=each)
        for file in self.whole.files:
            checked = check(file, whole)
            self.whole.lacking[file.name] = [] if count(checked.checks, FAILED) else checked.lacking
            yield from self.whole.adding(checked.checks)
        yield from self.whole.adding(printed_checks(self.whole.result, self.whole.forms, whole, check))


def _document_checks(document: Document, whole: Expected, each: Mapping[str, Expected], exact: bool = False) -> Checked:
    """A CSV file has the conclusions alone."""
    study = split_study(document)
    findings, lacking = check_conclusions(study.own, whole, exact)
    checks, names, in_json = findings.checks, whole.settings["names"], document.form == "JSON"
    titles = {name if in_json else shown(f"{names.index(name) + 1}: {name}"): name for name in each}
    if document.form != "CSV" and findings.placed:
        found, due = (sorted(one) if in_json else list(one) for one in (study.parts, titles))
        checks.append(same(IN_TABLES, document.name, "analyses", "; ".join(found), "; ".join(due)))
    for title, name in ((title, name) for title, name in titles.items() if title in study.parts):
        rows = whole.find("results", {"analysis": shown(name)})
        statuses = {row.labels["treatment"]: str(row.figures["status"].value) for row in rows}
        words = conclusion_words(statuses, name in whole.settings["order"])
        repeated, rest = check_part_conclusion(part := study.parts[title], words)
        own, absent = file_checks(replace(part, parts=rest), each[name])
        checks += [*repeated.checks, *own]
        lacking += [f"{one} of {name!r}" for one in absent if in_json or one != "reject"]
    return Checked(list(dict.fromkeys(checks)), lacking)


def study_subject(plan: Any, checkout: Checkout, delivered: Sequence[Document]) -> Subject:
    study = StudyParts.of(plan)
    result, pairs = study.whole.result, study.analyses.values()
    study.whole.forms, study.whole.files = ["CSV"] if delivered else FORMS, delivered

    def by_authors() -> Iterator[Check]:
        for part, case in pairs:
            yield from part.adding(trial_checks(checkout, fitted_of(part, case)))

    inputs = [*result.provenance["inputs"], *fingerprints(*(case.fitted.settings.windows for _, case in pairs))]
    return Subject(
        study.parts(),
        {"statsmodels": study.in_statsmodels, "r": lambda: study.in_r(checkout.bridge), "authors": by_authors},
        result.settings,
        list({one["sha256"]: one for one in inputs}.values()),
        result.warnings,
        [IncompleteAnalysisError("\n".join(failure_lines(result.failures)))] if len(result.failures) else [],
    )
