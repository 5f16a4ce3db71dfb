"""The history file, which holds a `Record`: reading it, taking turns at it, and replacing it with its reports."""

from __future__ import annotations

import hashlib
import json
import os
import stat
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pt_bridge.errors import InputError, PtBridgeWarning
from pt_bridge.io.output import check_target, drafted, json_text, plain, remove_drafts
from pt_bridge.io.source import check_schema, read_source
from pt_bridge.monitoring.record import DATA, LOOK, START, Record, Row
from pt_bridge.options.check import refuse
from pt_bridge.results.base import Result, check_report, report_texts
from pt_bridge.results.tables import restored

SCHEMA = 2
WAIT_SECONDS = 60
_MOST_BYTES = 1 << 30


def history_path(history: Any, report: Any, inputs: Iterable[Any]) -> Path:
    sources = list(inputs)
    path = check_target(history, sources)
    refuse(path in check_report(report, sources), "The report would replace the history. Rename it.")
    return path


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def history_text(record: Record) -> str:
    """The results come last, so that the second program need not read them."""
    own = {"plan": record.plan, "entries": record.entries, "looks": record.looks}
    content = plain({"schema": SCHEMA} | own) | {"results": record.results}
    return json_text(content | {"checksum": _checksum(content)})


def read_history(path: Path) -> Record:
    """It is empty if there is no such file."""
    if not path.exists():
        return Record()
    damaged = InputError(
        f"{path.name} is damaged, was edited, or is no history of looks. Restore it from a copy; "
        "for a new trial, name a file that does not exist yet."
    )
    try:
        content = json.loads(read_source(path, _MOST_BYTES).content if path.stat().st_size else b"")
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise damaged from None
    if not isinstance(content, dict) or "checksum" not in content:
        raise damaged
    check_schema(path.name, content.get("schema", 1), SCHEMA)
    if content.pop("checksum") != _checksum(content):
        raise damaged
    entries = content.get("entries") or list(_entries_of_schema_1(content))
    return Record(entries, list(map(restored, content["looks"])), content.get("results", {}))


def _entries_of_schema_1(content: Mapping[str, Any]) -> Iterator[Row]:
    """It has the plan and the looks alone. Those of different arms, from one file at one time, were one run."""
    runs: list[tuple[tuple[str, str, str], list[str]]] = []
    for look in content["looks"]:
        origin = look["recorded"], look["data"], look["data_sha256"]
        if not runs or runs[-1][0] != origin or look["treatment"] in runs[-1][1]:
            runs.append((origin, []))
        runs[-1][1].append(look["treatment"])
    for run, ((recorded, data, digest), arms) in enumerate(runs, 1):
        when = {"run": run, "recorded": recorded}
        if run == 1:
            yield when | {"action": START, "plan": content["plan"]}
        yield when | {"action": DATA, "data": data, "data_sha256": digest, "arms": arms}
        yield from (when | {"action": LOOK, "treatment": arm} for arm in arms)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """One run at a time reads and extends a history. The system frees the lock of a run that dies.

    The lock is on the folder, so it leaves no file, and anyone who may use the folder can take it. Where a folder
    cannot be locked, a file beside the history is.
    """
    busy = InputError(f"Another run is using {path.name}, or its folder. Try again when it has finished.")
    with ExitStack() as stack:
        try:
            import fcntl

            stack.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
            deadline = time.monotonic() + WAIT_SECONDS
            while True:
                try:
                    fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    if time.monotonic() > deadline:
                        raise busy from None
                    time.sleep(0.05)
        except (ImportError, OSError):
            stack.callback(_file_lock(path, busy).release)
        yield


def _file_lock(path: Path, busy: InputError) -> Any:
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=WAIT_SECONDS, mode=0o666)
    try:
        lock.acquire()
    except Timeout:
        raise busy from None
    except (OSError, NotImplementedError) as error:
        raise InputError(f"Cannot lock {path.name}: {error}. Keep it in a local folder that you may write.") from None
    return lock


@contextmanager
def recording(path: Path, record: Record | None, result: Result, report: Any) -> Iterator[None]:
    """Under the lock: once the block has succeeded, replace the history by `record`, if any, and then the reports.

    So a run that fails records nothing, and no report shows what is not recorded.
    """
    refuse(
        record is not None and path.exists() and not path.stat().st_mode & stat.S_IWUSR,
        f"{path.name} is read-only, so nothing was recorded. If this is the trial's history, make it writable.",
    )
    texts, recorded = report_texts(result, report), False
    remove_drafts([path, *texts])
    try:
        with drafted(texts):
            with drafted({} if record is None else {path: history_text(record)}):
                yield
            recorded = record is not None
    except InputError as error:
        if not recorded:
            raise
        warnings.warn(PtBridgeWarning(f"{error} The run is recorded: history() makes its report."), stacklevel=2)
