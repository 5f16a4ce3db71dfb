"""Requests to the second program. Each has an answer of its own, which may be started before it is needed."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pt_bridge.validation.r.bridge import Bridge, r_reference
from pt_bridge.validation.r.serialise import encode

Request = dict[str, Any]


def program_files() -> list[Path]:
    return sorted((r_reference() / "second_program").glob("*.R"))


def _ask(bridge: Bridge, action: str, requests: Sequence[Request]) -> tuple[Any, ...]:
    return bridge.call(program_files(), "call_each", action=action, requests=tuple(requests)) if requests else ()


def start_each(bridge: Bridge, action: str, requests: Sequence[Request]) -> None:
    """For a later `call_each`, which raises any error."""
    answers = bridge.pool.submit(_ask, bridge, action, requests)
    bridge.started |= {encode((action, one)): (answers, index) for index, one in enumerate(requests)}


def call_each(bridge: Bridge, action: str, requests: Sequence[Request]) -> tuple[Any, ...]:
    started = [bridge.started.pop(encode((action, one)), None) if bridge.started else None for one in requests]
    others = iter(_ask(bridge, action, [one for one, own in zip(requests, started, strict=True) if own is None]))
    return tuple(next(others) if own is None else own[0].result()[own[1]] for own in started)
