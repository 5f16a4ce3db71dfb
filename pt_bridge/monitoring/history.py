"""The history file: every look that was taken, with the plan that it was taken under."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pt_bridge.endpoints.declared import OPTIONS, option_values
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.sequential import Rule
from pt_bridge.io.output import SCHEMA, json_text, plain
from pt_bridge.io.source import check_schema, read_source
from pt_bridge.monitoring.rule import Maximum
from pt_bridge.results.tables import restored

Row = dict[str, Any]
WAIT_SECONDS = 60
_MOST_BYTES = 1 << 24
# These follow a platform's arms as they come and go, say how a file is written, or change no test.
# Each look holds its arm's flags.
_MAY_CHANGE = (
    "treatment", "windows", "eligible", "stage_order", "adsl", "sheet", "encoding", "decimal", "date_format",
    "subgroup", "describe", "allow", "as_of",
)  # fmt: skip


@dataclass(frozen=True)
class History:
    plan: dict[str, Any]
    looks: list[Row]

    def of(self, arm: str) -> list[Row]:
        return [look for look in self.looks if look["treatment"] == arm]

    def text(self) -> str:
        content = plain({"schema": SCHEMA, "plan": self.plan, "looks": self.looks})
        return json_text(content | {"checksum": _checksum(content)})


def plan_terms(settings: Settings, rule: Rule, maximum: Maximum) -> dict[str, Any]:
    """What may not change between looks. Defaults are left out, so that a later release can add options."""
    options = option_values(settings) | {"method": settings.methods()}
    own = {name: one for name, one in options.items() if name not in _MAY_CHANGE and one != OPTIONS[name].default}
    return plain(own | {name: one for name, one in asdict(rule).items() if one not in (None, ())} | {"of": maximum.of})


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def read_history(path: Path, plan: dict[str, Any]) -> History:
    """The looks so far under this plan: none, if there is no such file."""
    if not path.exists():
        return History(plan, [])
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
    check_schema(path.name, content.get("schema", SCHEMA))
    if content.pop("checksum") != _checksum(content):
        raise damaged
    kept = content["plan"]
    changes = [
        f"{'the maximum' if name == 'of' else name} was {kept.get(name, 'the default')}"
        for name in kept | plan
        if kept.get(name) != plan.get(name)
    ]
    if changes:
        raise InputError(f"The plan has changed since the looks in {path.name}: {listing(changes)}. Restore the plan.")
    return History(plan, list(map(restored, content["looks"])))


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """One run at a time reads and extends a history. The system frees the lock of a run that dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=WAIT_SECONDS)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is using {path.name}. Try again when it has finished.") from None
    except (OSError, NotImplementedError) as error:
        raise InputError(f"Cannot lock {path.name}: {error}. Keep it in a local folder that you may write.") from None
    try:
        yield
    finally:
        lock.release()
