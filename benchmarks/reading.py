"""Reading files: the time to refuse each input past a limit in 4 GB or, given another checkout, the speed against it.

python benchmarks/reading.py [OTHER_CHECKOUT]. It needs the dev extra, R and a POSIX system.
"""

from __future__ import annotations

import gzip
import json
import lzma
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
from pyarrow import parquet
from timing import machine, ratio, report

ROOT = Path(__file__).parent.parent
FLAGS = ["--outcome", "y", "--arm", "arm", "--control", "P", "--stage", "stage"]
SMALL = pd.DataFrame({"arm": ["P", "T"] * 5, "stage": 1.0, "y": np.arange(10.0)})
TIMED = """
import sys, time, warnings, pt_bridge as pt
warnings.simplefilter("ignore")
for path in sys.stdin:
    start = time.perf_counter()
    pt.analyze(path.strip(), outcome="y", arm="arm", control="P", stage="stage")
    print(time.perf_counter() - start, flush=True)
"""


def zipped(path: Path, files: dict[str, bytes]) -> Path:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def in_r(code: str) -> None:
    subprocess.run(["Rscript", "--vanilla", "-e", code], check=True)


def too_large(folder: Path) -> Iterator[Path]:
    def saved(name: str, content: bytes) -> Path:
        (folder / name).write_bytes(content)
        return folder / name

    head, rows = b"arm,stage,y\n", b"P,1,1\n" * 21_000_000
    yield saved("21m_rows.csv", head + rows)
    yield saved("21m_rows.csv.gz", gzip.compress(head + rows, 1))
    yield saved("short_rows.csv", head[:-1] + b"".join(b",c%d" % i for i in range(10_000)) + b"\n" + rows[:180_000])
    yield saved("2m_arms.csv", head + b"P,1,1\n" + b"".join(b"arm %d,1,1\n" % i for i in range(2_000_000)))
    yield saved("5_gib.csv.gz", gzip.compress(head + rows, 1) * 42)
    yield saved("5_gib.csv.xz", lzma.compress(head + rows, preset=0) * 42)
    yield zipped(folder / "600_mib.zip", {"a.csv": head + rows * 5})

    pyreadstat.write_xport(SMALL, path := folder / "21m_rows.xpt", file_format_version=5)
    content = path.read_bytes()
    start = content.index(b"HEADER RECORD*******OBS") + 80
    yield saved(path.name, content[:start] + content[start : start + 17] * 21_000_000)

    long = pa.DictionaryArray.from_arrays(np.zeros(1_000_000, np.int8), ["x" * 6000])
    data = pa.table({"arm": np.resize(["P", "T"], len(long)), "stage": long, "y": np.ones(len(long))})
    parquet.write_table(data, path := folder / "6_gb_of_text.parquet", store_schema=False)
    yield path
    part = data[:10_000].cast(pa.schema({"arm": pa.string(), "stage": pa.string(), "y": pa.float64()}))
    how = {"use_dictionary": False, "column_encoding": {"stage": "DELTA_BYTE_ARRAY"}}
    parquet.write_table(pa.concat_tables([part] * 100), path := folder / "6_gb_of_prefixes.parquet", **how)
    yield path

    frame = "d <- structure(list(y = {}), class = 'data.frame', row.names = c(NA, -{}L)); "
    in_r(frame.format("1:6e8", 600_000_000) + f"saveRDS(d, '{folder}/compact.rds')")
    in_r(frame.format("rep('a', 21e6)", 21_000_000) + f"save(d, file = '{folder}/21m_rows.RData')")
    yield from (folder / "compact.rds", folder / "21m_rows.RData")

    top = json.dumps({"columns": [{"name": "y", "dataType": "integer"}]}).encode()
    yield saved("21m_rows.ndjson", top + b"\n[1]" * 21_000_000)
    yield saved("21m_rows.json", top[:-1] + b', "rows": [' + b"[1]," * 21_000_000 + b"[1]]}")

    SMALL.to_excel(path := folder / "far_cell.xlsx", index=False, engine="openpyxl")
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    filler = b'<row r="20"><c r="A20" t="n"><v>1</v></c><c r="B20" t="n"><v>1</v></c></row>' * 6_000_000
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    sheet = "xl/worksheets/sheet1.xml"
    yield zipped(path, files | {sheet: files[sheet].replace(b"</sheetData>", filler + far)})

    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table"))
    cell = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="{}"/>'
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    body = row.format(1, cell.format(1) * 5) * 110_000 + row.format(900_000, cell.format(1000))
    content = f"<office:document-content {spaces}><table:table>{body}</table:table></office:document-content>".encode()
    yield zipped(folder / "repeats.ods", {"mimetype": b"spreadsheet", "content.xml": content})


def refusals(folder: Path) -> None:
    def capped() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)

    for path in too_large(folder):
        start = time.perf_counter()
        command = [sys.executable, "-m", "pt_bridge", "analyze", str(path), *FLAGS]
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped, cwd=ROOT)
        seconds, clear = time.perf_counter() - start, done.returncode == 2 and "limit" in done.stderr
        report(f"Seconds to refuse {path.name}", seconds, "<= 5", clear and seconds <= 5)
        if not clear:
            print(done.returncode, done.stderr[-500:])
        path.unlink()


def ordinary(folder: Path) -> list[Path]:
    rng, size = np.random.default_rng(1), 500_000
    data = pd.DataFrame({"arm": rng.choice(["P", "T"], size), "stage": rng.integers(1, 5, size)})
    data = data.assign(y=rng.normal(size=size).round(4), age=rng.integers(18, 90, size), site="North")
    subjects = data.assign(USUBJID=[f"01-{number}" for number in range(size)])
    for name, frame in (("plain", data), ("subjects", subjects)):
        frame.to_csv(folder / f"{name}.csv", index=False)
        frame.to_parquet(folder / f"{name}.parquet")
        pyreadstat.write_xport(frame[:100_000], folder / f"{name}.xpt")
        frame[:20_000].to_excel(folder / f"{name}.xlsx", index=False, engine="openpyxl")
    data[:20_000].assign(age="=1+1").to_excel(folder / "uncalculated.xlsx", index=False, engine="openpyxl")
    with zipfile.ZipFile(folder / "uncalculated.xlsx") as book:
        zipped(folder / "formulas.xlsx", {n: book.read(n).replace(b"<v />", b"<v>2</v>") for n in book.namelist()})
    data.to_csv(folder / "german.csv", index=False, sep=";", decimal=",")
    data[:100_000].assign(site="a\nb").to_csv(folder / "line_breaks.csv", index=False)
    pyreadstat.write_dta(data[:100_000], folder / "plain.dta")
    pyreadstat.write_sav(data[:100_000], folder / "plain.sav")
    in_r(
        f"setwd('{folder}'); d <- read.csv('subjects.csv'); d$y[1] <- NA; write.csv(d[1:5], 'from_r.csv');"
        "saveRDS(d[1:20000, ], 'subjects.rds')"
    )
    return sorted(folder.iterdir())


def speeds(folder: Path, other: str) -> None:
    workers = [
        subprocess.Popen([sys.executable, "-c", TIMED], cwd=home, stdin=-1, stdout=-1, text=True, bufsize=1)
        for home in (ROOT, other)
    ]

    def seconds(worker: subprocess.Popen[str], path: Path) -> float:
        assert worker.stdin and worker.stdout
        worker.stdin.write(f"{path}\n")
        return float(worker.stdout.readline())

    for path in ordinary(folder):
        ours, theirs = np.array([[seconds(worker, path) for worker in workers] for _ in range(10)])[1:].T
        share = ratio(ours, theirs)
        report(f"Time for {path.name} ({np.median(ours):.3f} s), over the other checkout's", share, "<= 1", share <= 1)
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:]:
            speeds(Path(scratch), sys.argv[1])
        else:
            refusals(Path(scratch))
