"""Plants each fault of faults.toml in a copy of the package, and runs `validate` with no file, against R.

Run: python benchmarks/faults.py [AREA or NAME...]

R does not see a fault, so its answers to the same inputs are kept from one run to the next. A fault first
meets only the cases of its own area, and the whole qualification if they pass.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
Fault = tuple[str, str, str, str]
PARTS = {"monitoring": "looks", "planning": "scenarios", "simulators": "points", "studies": "studies"}


def identity(value: Any) -> Any:
    """A request without what differs between runs: its folder, and the times in a history."""
    if isinstance(value, Path):
        content = value.read_bytes() if value.suffix in (".json", ".toml") else b""
        return value.name, re.sub(rb'"(recorded|checksum)".*', b"", content)
    if isinstance(value, dict | tuple | list):
        return [identity(one) for one in (value.items() if isinstance(value, dict) else value)]
    if isinstance(value, str):
        return re.sub(r"pt_bridge-\w+", "", value)
    return value.tolist() if hasattr(value, "tolist") else value


def qualify(answers: Path, part: str) -> None:
    import pt_bridge as pt
    from pt_bridge.validation.qualification import files, looks, simulations, study
    from pt_bridge.validation.r.bridge import Bridge

    modules = {"trials": files, "looks": looks, "scenarios": files, "points": simulations, "studies": study}
    for name, module in modules.items():
        if part not in (name, "all"):
            setattr(module, name, lambda _: {})
    ask = Bridge.call

    def remembered(bridge: Bridge, files: Any, function: str, action: str, requests: Any) -> tuple[Any, ...]:
        paths = [answers / hashlib.sha256(repr(identity((action, one))).encode()).hexdigest() for one in requests]
        new = {path: one for path, one in zip(paths, requests, strict=True) if not path.exists()}
        found = ask(bridge, files, function, action=action, requests=tuple(new.values())) if new else ()
        for path, answer in zip(new, found, strict=True):
            (draft := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(answer))
            draft.replace(path)
        return tuple(pickle.loads(path.read_bytes()) for path in paths)

    Bridge.call = remembered  # type: ignore[method-assign, assignment]
    try:
        print(pt.validate(against="r").verdict)
    except (pt.PtBridgeError, ArithmeticError) as error:  # the latter: a test and its interval disagree
        print("STOPPED:", error)


def verdict(fault: Fault | None, answers: str, part: str = "all") -> str:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("pt_bridge", "r_reference"):
            shutil.copytree(ROOT / name, Path(folder) / name)
        if fault:
            _, file, right, wrong = fault
            path = Path(folder) / "pt_bridge" / file
            path.write_text(path.read_text(encoding="utf-8").replace(right, wrong), encoding="utf-8")
        environment = os.environ | {"PYTHONPATH": folder, "OMP_NUM_THREADS": "1"}
        words = [sys.executable, __file__, "--qualify", answers, part]
        done = subprocess.run(words, env=environment, capture_output=True, text=True)
    if part != "all" and done.stdout.startswith("PASSED"):
        return verdict(fault, answers)
    return done.stdout.strip() or f"CRASHED: {done.stderr.strip().splitlines()[-1]}"


def main(chosen: list[str]) -> None:
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    known = listed | {fault[0]: [fault] for area in listed.values() for fault in area}
    for name in (name for name in chosen if name not in known):
        sys.exit(f"faults.toml has no area or fault {name!r}. The areas are {', '.join(listed)}.")
    faults = [fault for name in chosen or listed for fault in known[name]]
    parts = {fault[0]: PARTS.get(area, "trials") for area, own in listed.items() for fault in own}
    with tempfile.TemporaryDirectory() as answers, ThreadPoolExecutor(os.cpu_count()) as pool:
        print("No fault:", unplanted := verdict(None, answers), flush=True)
        if not unplanted.startswith("PASSED"):
            sys.exit("Without a fault, the qualification must pass.")
        caught = 0
        verdicts = pool.map(lambda one: verdict(one, answers, parts[one[0]]), faults)
        for fault, found in zip(faults, verdicts, strict=True):
            print(f"{fault[0]:<45} {found[:70]}", flush=True)
            caught += found.startswith(("FAILED", "STOPPED"))
    print(f"{caught} of {len(faults)} faults were caught.")
    sys.exit(caught < len(faults))


if __name__ == "__main__":
    qualify(Path(sys.argv[2]), sys.argv[3]) if sys.argv[1:2] == ["--qualify"] else main(sys.argv[1:])
