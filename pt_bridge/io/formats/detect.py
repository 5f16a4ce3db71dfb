"""Which format a file has, by its first bytes or else by its extension."""

from __future__ import annotations

from pt_bridge.errors import InputError
from pt_bridge.io.formats.archive import ZIP
from pt_bridge.io.source import Source

COMPOUND = b"\xd0\xcf\x11\xe0"
_MARKS = {
    **dict.fromkeys((*ZIP, COMPOUND), "workbook"),
    b"HEADER RECORD*******LIB": "xport",
    b"<stata_dta>": "dta",
    b"$FL2@(#)": "sav",
    b"$FL3@(#)": "sav",
    b"PAR1\x15": "parquet",
    **dict.fromkeys((b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"), "r"),
}
_SUFFIXES = {
    ".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav",
    ".rds": "r", ".rda": "r", ".rdata": "r", ".parquet": "parquet", ".pq": "parquet",
    ".json": "json", ".ndjson": "json", ".jsonl": "json", ".dsjc": "json",
    ".xlsx": "workbook", ".xlsm": "workbook", ".xls": "workbook", ".ods": "workbook",
}  # fmt: skip
# Each with its first bytes and its extensions.
_NOT_READ: dict[str, tuple[tuple[bytes, ...], tuple[str, ...]]] = {
    "a SAS PROC CPORT file, which only PROC CIMPORT opens": ((b"**COMPRESSED**", b"LIB CONTROL"), (".cpt", ".stc")),
    "a SAS format catalogue": ((), (".sas7bcat",)),
    "an Excel .xlsb workbook": ((), (".xlsb",)),
    "a Feather (Arrow IPC) file": ((b"ARROW1\0", b"FEA1\0"), (".feather", ".arrow", ".arrows", ".ipc")),
    "an SPSS portable file": ((), (".por",)),
    "an R fst or qs file": ((), (".fst", ".qs", ".qs2")),
    "an Apple Numbers file": ((), (".numbers",)),
    "an Access or dBase database": ((b"\0\1\0\0Standard ",), (".mdb", ".accdb", ".dbf")),
    "an SQLite database": ((b"SQLite format 3\0",), ()),
    "an HDF5 or MATLAB file": ((b"\x89HDF", b"MATLAB 5.0 MAT"), (".h5", ".hdf5", ".mat")),
    "a Python pickle": ((), (".pkl", ".pickle")),
    "a 7z, RAR, tar or Zstandard archive": ((b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd"), (".tar", ".tgz")),
    "a PDF, RTF or Word document": ((b"%PDF-", b"{\\rtf"), (".pdf", ".rtf", ".doc", ".docx")),
    "an XML or HTML document": ((b"<?xml", b"<html", b"<HTML", b"<!DOCTYPE", b"<!doctype", b"<table"), (".fods",)),
    "a TOML file": ((), (".toml",)),
}


def check_known(source: Source) -> None:
    """Name a format that we know but do not read."""
    head = source.content[:40].removeprefix(b"\xef\xbb\xbf")
    for name, (marks, suffixes) in _NOT_READ.items():
        if head.startswith(marks) or source.suffix in suffixes:
            raise not_read(source, name)


def not_read(source: Source, name: str) -> InputError:
    return InputError(
        f"{source.name} is {name}; it is not read as a table. Save the table as CSV, .xlsx, .xpt (with SAS's "
        "XPORT engine), .sas7bdat, .dta, .sav, .rds, .parquet or Dataset-JSON."
    )


def file_format(source: Source) -> str:
    check_known(source)
    marked = next((name for mark, name in _MARKS.items() if source.content.startswith(mark)), None)
    return marked or _SUFFIXES.get(source.suffix, "text")
