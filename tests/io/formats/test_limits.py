"""Small files that stand for too much. benchmarks/reading.py times the refusals at full size."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pt_bridge as pt
from pt_bridge.io import source
from pt_bridge.io.formats import archive, arrow, dataset_json
from tests.helpers import analyze, in_r, make_trial
from tests.io.writers import saved, table, written, zipped

DATA = make_trial()


def assert_refused_in_little_memory(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(pt.InputError, match=message):
            table(path)
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_short_rows_count_in_full(tmp_path):
    text = ",".join(f"c{number}" for number in range(10_000)) + "\n" + "1,2\n" * 30_000
    assert_refused_in_little_memory(saved(tmp_path / "a.csv", text), "30,000 rows and 10,000 columns")


@pytest.mark.r
def test_a_compact_sequence_is_not_expanded(tmp_path):
    frame = "structure(list(id = 1:6e8), class = 'data.frame', row.names = c(NA, -600000000L))"
    in_r(f"saveRDS({frame}, '{tmp_path}/a.rds'); 0")
    assert_refused_in_little_memory(tmp_path / "a.rds", "600,000,000 rows")


def test_the_rows_of_a_transport_file_are_counted_before_they_are_read(tmp_path, monkeypatch):
    path = written(pd.DataFrame({"y": np.ones(1003)}), tmp_path, "5.xpt")
    monkeypatch.setattr(source, "MAX_ROWS", 1003)
    assert len(table(path)) == 1003
    monkeypatch.setattr(source, "MAX_ROWS", 1002)
    monkeypatch.setattr("pt_bridge.io.formats.sas_stata_spss._column", None)
    with pytest.raises(pt.InputError, match="1,003 rows"):
        table(path)


@pytest.mark.parametrize("how", [{}, {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}])
def test_repeated_text_in_parquet_counts_in_full(how, tmp_path, monkeypatch):
    monkeypatch.setattr(arrow, "MAX_DECODED_BYTES", 1 << 20)
    data = DATA.assign(USUBJID=DATA.index, note="x" * 10_000)
    data.to_parquet(path := tmp_path / "a.parquet", **how)
    assert analyze(path).to_frame().equals(analyze(DATA).to_frame())
    for use in (lambda: analyze(path, strata="note"), lambda: pt.read_trial(path)):
        with pytest.raises(pt.InputError, match="'note' .* past the limit of 1 MiB"):
            use()
    data.assign(note=data["note"].mask(data.index > 0, "short")).to_parquet(path, **how)
    assert table(path).raw("note")[1] == "short"


def test_archives_and_json(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr(dataset_json, "MAX_JSON_BYTES", 1 << 20)
    text = b"a,b\n" * (1 << 18) + b"1"
    files = {"a.gz": gzip.compress(text), "b.gz": gzip.compress(gzip.compress(text)), "a.json": text}
    for path in (zipped(tmp_path / "a.zip", {"a.csv": text}), *(saved(tmp_path / k, v) for k, v in files.items())):
        with pytest.raises(pt.InputError, match="past the limit of 1 MiB"):
            table(path)


def test_many_labels():
    found = table(pa.table({"x": np.arange(100_001).astype(str)}))
    with pytest.raises(pt.InputError, match="100,001 different values"):
        found.complete_labels("x", "arm")
    assert found.labels("x").find(77_777) == 77_777
