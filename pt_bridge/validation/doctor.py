"""What is installed, and how to mend what is not."""

from __future__ import annotations

import importlib
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.errors import PtBridgeError
from pt_bridge.io.output import SCHEMA, plain
from pt_bridge.paper.repository import COMMIT, SCRIPTS, authors_folder
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import Block, Text, TextTable
from pt_bridge.results.base import Result
from pt_bridge.validation.authors.checks import Checkout
from pt_bridge.validation.r.bridge import ROUTE_VARIABLE, ROUTES, RPY2, Bridge, allowed_routes, r_reference
from pt_bridge.validation.record import installed_version

OK = "ok"
_REQUIRED = (
    "numpy", "scipy", "pandas", "pyarrow", "statsmodels", "numba", "matplotlib", "jinja2", "pyreadstat",
    "python_calamine", "rdata", "xlrd", "charset_normalizer", "tomli_w",
)  # fmt: skip
_OPTIONAL = {
    "distributed": 'For a Dask scheduler: pip install ".[dask]"',
    "rtflite": 'For RTF reports: pip install ".[rtf]"',
}
R_PACKAGES = {
    "haven": "validate does not check the reading of SAS, Stata and SPSS files",
    "foreign": "validate does not check the reading of .xpt files",
    "readxl": "validate does not check the reading of Excel workbooks",
    "reticulate": "the R package ptbridge cannot be used",
}
Row = tuple[str, str, str, bool, str]


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Result):
    results: pd.DataFrame

    @property
    def usable(self) -> bool:
        """Whether everything that is not optional works."""
        return bool((self.results["status"].eq(OK) | self.results["optional"]).all())

    def to_dict(self) -> dict[str, Any]:
        return plain({"schema": SCHEMA, "components": self.results, "r_reference": r_reference()})

    def _blocks(self, page: bool) -> Iterator[Block]:
        table = self.results
        yield Text("Installation", "title")
        columns = {name.capitalize(): b.words(table[name]) for name in ("component", "status", "version")}
        yield TextTable(columns, left=tuple(columns))
        for row in table[table["status"] != OK].itertuples():
            yield Text(f"{row.component}{' (optional)' * row.optional}: {row.remedy}", "note")
        yield Text(f"The second program, for Rscript: {r_reference() / 'second_program.R'}", "note")


def r_packages(bridge: Bridge) -> list[Row]:
    try:
        files = [r_reference() / "second_program" / "files.R"]
        versions = bridge.call(files, "package_versions", packages=list(R_PACKAGES))
    except PtBridgeError as error:
        return [("R packages", "broken", "", True, str(error))]
    rows = []
    for (name, cost), version in zip(R_PACKAGES.items(), versions, strict=True):
        remedy = "" if version else f'Without it, {cost}. In R, run install.packages("{name}").'
        rows.append((f"R package {name}", OK if version else "missing", str(version), True, remedy))
    return rows


def doctor(authors: Any = None) -> Diagnosis:
    """Each component is started or imported, not merely looked for."""
    rows = [("pt_bridge", OK, __version__, False, ""), ("Python", OK, platform.python_version(), False, "")]
    for name in (*_REQUIRED, *_OPTIONAL):
        optional, version = name not in _REQUIRED, installed_version(name) or ""
        try:
            importlib.import_module(name)
            rows.append((name, OK, version, optional, ""))
        except Exception as error:  # a broken binary package can raise anything
            remedy = _OPTIONAL.get(name, f"{error}. Reinstall {name}.")
            rows.append((name, "broken" if version else "missing", version, optional, remedy))
    working = None
    for route in ROUTES:
        bridge = Bridge(timeout=60, route=route)
        try:
            bridge.call([], "identity", x=1.0)
            version = f"{bridge.r_version}" + f"; rpy2 {installed_version('rpy2')}" * (route == RPY2)
            rows.append((f"R through {route}", OK, version, True, ""))
            working = working or bridge
        except PtBridgeError as error:
            rows.append((f"R through {route}", "unavailable", "", True, str(error)))
    rows += r_packages(working) if working else []
    try:
        if (routes := allowed_routes()) != ROUTES:
            rows.append((ROUTE_VARIABLE, OK, routes[0], True, ""))
    except PtBridgeError as error:
        rows.append((ROUTE_VARIABLE, "broken", "", True, str(error)))
    try:
        for study in SCRIPTS:
            Checkout(authors_folder(authors), False, Bridge()).source(study)
        rows.append(("authors' scripts", OK, COMMIT[:7], True, ""))
    except PtBridgeError as error:
        rows.append(("authors' scripts", "unavailable", "", True, str(error)))
    return Diagnosis(pd.DataFrame(rows, columns=["component", "status", "version", "optional", "remedy"]))
