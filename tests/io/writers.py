"""One data frame in each format, written by other programs' libraries or from the format's specification."""

import bz2
import datetime as dt
import gzip
import json
import lzma
import struct
import zipfile
import zlib
from xml.sax.saxutils import escape

import openpyxl
import pandas as pd
import pyreadstat
import xlwt

from pt_bridge.io.options import Reading
from pt_bridge.io.read import read_table

_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
)


def table(data, shortcuts=None, **reading):
    return read_table(data, Reading(**reading), shortcuts=shortcuts)


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def records(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def grid(frame):
    return [list(frame), *records(frame)]


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def edited(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in files[part]
    return zipped(path, files | {part: files[part].replace(old, new)})


def xlsx(path, rows, hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save(path)
    return path


def xls(path, rows, hidden=()):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet = book.add_sheet("Data")
    for i, row in enumerate(rows):
        sheet.row(i).hidden = i + 1 in hidden
        for j, cell in enumerate(row):
            if str(cell).startswith("#"):
                sheet.row(i).set_cell_error(j, cell)
            elif str(cell).startswith("="):
                sheet.write(i, j, xlwt.Formula(cell[1:]))
            elif cell is not None:
                sheet.write(i, j, cell, *[day] * isinstance(cell, dt.date))
    book.save(str(path))
    return path


def _ods_cell(cell):
    if cell is None:
        return "<table:table-cell/>"
    if str(cell).startswith("="):
        return f'<table:table-cell table:formula="of:{cell}"/>'
    if str(cell).startswith("#"):  # as LibreOffice saves an error
        kind = 'table:formula="of:=1/0" office:value-type="string" office:string-value=""'
    elif isinstance(cell, str):
        kind = 'office:value-type="string"'
    elif isinstance(cell, dt.date):
        kind = f'office:value-type="date" office:date-value="{cell.isoformat()}"'
    else:
        kind = f'office:value-type="float" office:value="{cell!r}"'
    return f"<table:table-cell {kind}><text:p>{escape(str(cell))}</text:p></table:table-cell>"


def ods(path, rows, hidden=()):
    hide = ' table:visibility="collapse"'
    body = "".join(
        f"<table:table-row{hide * (number in hidden)}>{''.join(map(_ods_cell, row))}</table:table-row>"
        for number, row in enumerate(rows, 1)
    )
    content = (
        f"<office:document-content {_SPACES}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(path, {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


BOOKS = {"xlsx": xlsx, "xls": xls, "ods": ods}


def _json_type(values):
    if pd.api.types.infer_dtype(values) == "date":
        return "date"
    return {"f": "double", "i": "integer"}.get(values.dtype.kind, "string")


def dataset_json(frame, lines=False):
    top = {"datasetJSONVersion": "1.1.0", "records": len(frame), "name": "ADEFF"}
    top["columns"] = [{"name": name, "dataType": _json_type(values)} for name, values in frame.items()]
    parts = [top, *records(frame)] if lines else [top | {"rows": records(frame)}]
    return "".join(json.dumps(part, default=str, ensure_ascii=False) + "\n" for part in parts)


def dataset_json_1_0(frame):
    """Dates are SAS's day counts here."""
    items = [
        {"name": name, "type": "integer", "displayFormat": "DATE9."} if kind == "date" else {"name": name, "type": kind}
        for name, kind in ((name, _json_type(values)) for name, values in frame.items())
    ]
    rows = [[number, *row] for number, row in enumerate(records(frame), 1)]
    group = {"records": len(rows), "items": [{"name": "ITEMGROUPDATASEQ", "type": "integer"}, *items], "itemData": rows}
    top = {"clinicalData": {"itemGroupData": {"IG.ADEFF": group}}}
    return json.dumps(top, default=lambda day: (day - dt.date(1960, 1, 1)).days)


def r_vector(values):
    if isinstance(values[0], str):
        cells = (struct.pack(">ii", 0x40009, len(text)) + text.encode() for text in values)
        return struct.pack(">ii", 16, len(values)) + b"".join(cells)
    kind, code = (13, "i") if isinstance(values[0], int) else (14, "d")
    return struct.pack(f">ii{len(values)}{code}", kind, len(values), *values)


def _r_symbol(name):
    return struct.pack(">i", 1) + r_vector([name])[8:]


def _r_attributes(attributes):
    pairs = (struct.pack(">i", 1026) + _r_symbol(name) + r_vector(values) for name, values in attributes.items())
    return b"".join(pairs) + struct.pack(">i", 254)


def compact(form, package, state, **attributes):
    """An ALTREP vector."""
    about = b"".join(struct.pack(">i", 2) + part for part in (_r_symbol(form), _r_symbol(package), r_vector([14])))
    return struct.pack(">i", 238) + about + struct.pack(">i", 254) + state + _r_attributes(attributes)


def rds(path, columns, rows):
    head = b"X\n" + struct.pack(">iiii", 3, 0x40202, 0x30500, 5) + b"UTF-8" + struct.pack(">ii", 787, len(columns))
    attributes = {"names": list(columns), "class": ["data.frame"], "row.names": [-(2**31), -rows]}
    return saved(path, head + b"".join(columns.values()) + _r_attributes(attributes))


def _csv(frame):
    return frame.to_csv(index=False).encode()


WRITERS = {
    "a.csv": lambda frame, path: saved(path, _csv(frame)),
    "german.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "a.csv.gz": lambda frame, path: saved(path, gzip.compress(_csv(frame))),
    "a.csv.bz2": lambda frame, path: saved(path, bz2.compress(_csv(frame))),
    "a.csv.xz": lambda frame, path: saved(path, lzma.compress(_csv(frame))),
    "a.zip": lambda frame, path: zipped(path, {"in/a.csv": _csv(frame), "__MACOSX/in/._a.csv": "x"}),
    **{f"a.{kind}": lambda frame, path, write=write: write(path, grid(frame)) for kind, write in BOOKS.items()},
    "5.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "8.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=8),
    "a.dta": pyreadstat.write_dta,
    "a.sav": pyreadstat.write_sav,
    "a.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.json": lambda frame, path: saved(path, dataset_json(frame)),
    "old.json": lambda frame, path: saved(path, dataset_json_1_0(frame)),
    "a.ndjson": lambda frame, path: saved(path, dataset_json(frame, lines=True)),
    "a.dsjc": lambda frame, path: saved(path, zlib.compress(dataset_json(frame, lines=True).encode())),
}


def written(frame, folder, name):
    WRITERS[name](frame, folder / name)
    return folder / name
