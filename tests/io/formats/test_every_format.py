"""The same table gives the same result from every format, whatever its unused columns hold."""

import datetime as dt
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import pt_bridge as pt
from pt_bridge.io.options import Shortcuts
from tests.helpers import analyze, close, in_r, left_out, make_trial
from tests.io.writers import WRITERS, saved, table, written

pytestmark = pytest.mark.usefixtures("short_screening")
OPTIONS = {"date": "day", "covariate": "age", "strata": "region"}
ODD = {
    "error": ["#REF!", "#DIV/0!", "fine"],
    "formula": ["=1+1", "x"],
    "note": ['5" tall', "a, b; c", "µg/L", "NA", "two\nlines"],
    "like": ["Placebo", "placebo", "01", "1"],
    "huge": [1e70, -1e70, np.nan],
    "nothing": [np.nan],
}


def trial(seed):
    rng = np.random.default_rng(seed)
    data = make_trial(4 * rng.integers(3, 6, (rng.integers(1, 4), 2)), seed, "Dosé 5 µg")
    data = data.assign(
        y=data["y"].round(2).mask(data.index == rng.integers(len(data))),
        age=rng.integers(18, 90, len(data)),
        region=np.resize(["EU", "None"], len(data)),
        day=[dt.date(2022, stage, 1 + 27 * (row % 2)) for row, stage in enumerate(data["stage"])],
    )
    if seed % 2:  # a subject column has every column decoded
        data["USUBJID"] = [f"01-{row}" for row in range(len(data))]
    for name in rng.permutation(list(ODD))[:4]:
        data[str(name)] = rng.choice(ODD[name], len(data))
    return data[rng.permutation(data.columns)]


def assert_same(data, frame, **options):
    result, expected = (analyze(one, **(OPTIONS | options)) for one in (data, frame))
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), rtol=1e-12, atol=0)
    pd.testing.assert_frame_equal(result.stages, expected.stages, rtol=1e-12, atol=0)
    assert left_out(result) == left_out(expected) == {"missing outcome": 1}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_gives_what_its_frame_gives(name, tmp_path):
    for seed in range(4):
        path = written(frame := trial(seed), tmp_path, name)
        assert_same(path, frame)
    assert_same(pt.read_trial(path), frame)
    assert pickle.loads(pickle.dumps(analyze(path))).to_frame().equals(analyze(path).to_frame())


@pytest.mark.parametrize("name", WRITERS)
def test_as_adsl_and_as_windows(name, tmp_path):
    frame, own = trial(1), ["USUBJID", "y", "stage"]
    (other := tmp_path / "windows").mkdir()
    windows = pd.DataFrame({"arm": ["Dosé 5 µg"], "open": [dt.date(2021, 1, 13)], "close": [dt.date(2023, 1, 1)]})
    adsl = written(frame.drop(columns=own[1:]).iloc[::-1], tmp_path, name)
    result = analyze(frame[own], adsl=adsl, windows=written(windows, other, name), **OPTIONS)
    assert result.to_frame()["estimate"].item() == close(analyze(frame, **OPTIONS).to_frame()["estimate"].item())


@pytest.mark.parametrize("name", WRITERS)
def test_a_skipped_column_is_read_when_it_is_asked_for(name, tmp_path):
    frame = trial(0)
    part = table(written(frame, tmp_path, name), Shortcuts(used=lambda _: ["arm"])).take(np.array([5, 2]))
    assert part.frame["age"].isna().all()
    assert part.numbers("age").tolist() == frame["age"][[5, 2]].tolist()


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".csv")])
def test_a_cut_file_is_refused_or_gives_every_row(name, tmp_path):
    frame = make_trial([(6, 5), (4, 7)])
    content = written(frame, tmp_path, name).read_bytes()
    row_ends = range(len(content) - 80, 0, -80) if name.endswith(".xpt") else ()
    for size in {*np.linspace(1, len(content) - 2, 25).astype(int).tolist(), *row_ends}:
        try:
            found = table(saved(tmp_path / name, content[:size])).numbers("y")
        except pt.InputError:
            continue
        assert found == close(frame["y"].to_numpy(), 1e-14), size


def arrow_with_odd_columns(frame):
    odd = {
        "lists": pa.array([[1, 2]]),
        "pairs": pa.array([{"a": 1}]),
        "far": pa.array([2**31 - 1], pa.date32()),
        "late": pa.array([2**62], pa.timestamp("ms")),
        "zone": pa.array([0], pa.timestamp("ms", "Mars/Olympus")),
        "bytes": pa.array([b"\xff"]),
        "exact": pa.array([Decimal("1.10")]),
    }
    result = pa.Table.from_pandas(frame)
    for name, one in odd.items():
        result = result.append_column(name, one.take([0] * len(frame)))
    return result


@pytest.mark.parametrize("seed", [0, 1])
def test_arrow_tables_and_parquet(seed, tmp_path):
    data = arrow_with_odd_columns(frame := trial(seed))
    parquet.write_table(data, path := tmp_path / "a.parquet")
    for one in (data, data.to_reader(7), data.combine_chunks().to_batches()[0], path):
        assert_same(one, frame)
    for column in ("lists", "pairs", "far", "late", "zone"):
        with pytest.raises(pt.InputError, match=f"Column '{column}'"):
            analyze(path, strata=column)


def test_polars_tables():
    polars = pytest.importorskip("polars")
    data = polars.from_pandas(frame := trial(1)).with_columns(polars.col("arm").cast(polars.Categorical))
    data = data.with_columns(polars.Series("things", [object()] * len(data), dtype=polars.Object))
    assert_same(data, frame)
    with pytest.raises(pt.InputError, match=r"collect\(\)"):
        analyze(data.lazy())


@pytest.mark.r
def test_files_that_r_writes(tmp_path):
    frame = trial(1)[["USUBJID", "stage", "arm", "y", "age", "region", "day"]].replace("Dosé 5 µg", "Low dose")
    in_r(
        f"""home <- setwd("{tmp_path}"); n <- nrow(d)
        d$day <- as.Date(d$day); d$note <- 'a "b", c'
        write.table(d, "a.txt"); write.table(d, "a.tsv", sep = "\\t"); write.table(d, "b.txt", dec = ",")
        write.table(d, "c.txt", sep = ","); write.table(d, "d.txt", row.names = FALSE); write.csv2(d, "a.csv")
        write_sas(d, "a.sas7bdat"); write_xpt(d, "a.xpt", version = 5); write_xpt(d, "b.xpt", version = 8)
        d$never <- as.Date(Inf, origin = "1970-01-01"); d$fields <- as.POSIXlt(d$day); d$pair <- cbind(1:n, 1:n)
        d$lists <- as.list(1:n); d$inner <- data.frame(a = 1:n); d$complex <- 1i; d$seq <- as.character(1:n)
        d$zone <- structure(rep(0, n), class = c("POSIXct", "POSIXt"), tzone = "Mars/Olympus")
        d$y <- matrix(d$y); d$age <- sort(d$age)[rank(d$age, ties.method = "first")]
        saveRDS(d, "ascii.rds", ascii = TRUE)
        d$raw <- as.raw(1); d$bytes <- rawToChar(as.raw(c(129, 255))); d <- cbind(d, twin = 1, twin = 2)
        saveRDS(d, "a.rds"); saveRDS(d, "2.rds", version = 2, compress = "bzip2")
        f <- compiler::cmpfun(function(x) paste(x, "a")); save(n, f, d, file = "a.RData")
        d$day <- as.POSIXlt(d$day); save(d, file = "a.rda", compress = "xz")
        setwd(home); 0""",
        "haven",
        data=frame,
    )
    paths = list(tmp_path.iterdir())
    assert len(paths) == 14
    for path in paths:
        assert_same(path, frame)
    with pytest.warns(pt.errors.ReadingWarning, match="left out"):
        assert_same(pt.read_trial(tmp_path / "a.rds"), frame)
    for column, message in {"pair": "matrix", "lists": "lists", "zone": "Mars", "twin": "several"}.items():
        with pytest.raises(pt.InputError, match=message):
            analyze(tmp_path / "a.rds", strata=column)
    with pytest.raises(pt.InputError, match="'inf .no date.' in row 1"):
        analyze(tmp_path / "a.rds", date="never")
