"""Write `stored/` from the release, commit d6487b9. It is run against that commit only.

    PYTHONPATH=<a checkout of d6487b9> python tests/release/record.py

It reaches into that commit's private modules to catch checkpoints, and refuses any other source.
A test that fails is never mended by recording again.
"""

import hashlib
import inspect
import io
import json
import lzma
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.append(str(Path(__file__).parent.parent))

from release import cases, interface

import porthamiltonian as ph

ROOT = Path(ph.__file__).parent.parent
SOURCE_HASH = "6f5cf921bbffd261"


def source_hash():
    files = sorted([*ROOT.glob("porthamiltonian/**/*.py"), *ROOT.glob("agents/**/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def write(name, data):
    text = json.dumps(data, default=np.ndarray.tolist)
    (cases.STORED / f"{name}.json.xz").write_bytes(lzma.compress(text.encode()))


def public_interface():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    names = re.findall(r"`((?:ph|agents)\.[\w.]*)", reference)
    names += [f"{k}.{name}" for k, members in interface.MEMBERS.items() for name in members.split()]
    found = {}
    for name in names:
        value = interface.find(name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        is_called = inspect.isroutine(value) or inspect.isclass(value)
        has_signature = is_called and not (is_error or value is ph.Run or "__" in name)
        found[name] = interface.arguments(value) if has_signature else None
    return {"names": found, "flags": interface.flags()}


def manual():
    block = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
    code = {}
    for file in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if blocks := block.findall(file.read_text("utf-8")):
            code[file.relative_to(ROOT).as_posix()] = blocks
    for file in sorted(ROOT.glob("examples/*.py")):
        code[f"examples/{file.name}"] = [file.read_text("utf-8")]
    return code


def seeded_results():
    found = {cases.label(*c): cases.bits(cases.brownian_motion(*c)) for c in cases.NOISES}
    for ring in cases.RINGS:
        for method in ("imex", "euler"):
            run = cases.ring_run(*ring, method)
            found[cases.label(*ring, method)] = cases.all_bits(cases.numbers(run))
        for method in ("splitting", "discrete_gradient") if ring[1] == 4 else ():
            found[cases.label(*ring, method)] = last_states(cases.ring_run(*ring, method))
    return found


def last_states(run):
    return run.x[-1] if run.paths is None else run.x[::5, -1]


def caught_midway(call):
    """The bytes of a checkpoint with paths under way: in an ensemble, after others have ended."""
    from porthamiltonian.simulation import checkpoint, runner

    copies = []

    def write_and_copy(self, arrays, write=checkpoint.Checkpoint.write):
        write(self, arrays)
        if "running" in arrays:
            rows, steps = arrays["running"].T
            is_ensemble = "paths" in call.keywords
            is_midway = len(rows) and steps.min() > 0 and (rows.min() > 0 or not is_ensemble)
        else:
            is_midway = 0 < arrays.get("paths", 0) < call.keywords["paths"]
        if is_midway:
            copies.append(self._path.read_bytes())

    def slow_slice(self, *arguments, original=runner.Runner._slice):
        self._budget = 37
        time.sleep(0.12 if call.func is ph.simulate else 0)
        return original(self, *arguments)

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(checkpoint.Checkpoint, "write", write_and_copy),
        mock.patch.object(checkpoint.Checkpoint, "is_due", True),
        mock.patch.object(runner.Runner, "_slice", slow_slice),
    ):
        call(checkpoint=Path(folder, "live"))
    return copies[(len(copies) - 1) // 2]


def write_large():
    with np.load(io.BytesIO(caught_midway(cases.large_call()))) as arrays:
        np.savez_compressed(cases.STORED / "checkpoint-large.npz", **arrays)


def main():
    if source_hash() != SOURCE_HASH:
        sys.exit(f"{ROOT} is not commit d6487b9. Put a checkout of it first on PYTHONPATH.")
    warnings.simplefilter("ignore")
    cases.STORED.mkdir(exist_ok=True)
    write("interface", public_interface())
    write("manual", manual())
    write("seeds", seeded_results())
    runs, outcomes = cases.saved_runs(), {}
    for name, run in runs.items():
        run.save(cases.STORED / f"run-{name}.npz")
    write("runs", {k: cases.attributes(ph.load(cases.STORED / f"run-{k}.npz")) for k in runs})
    for name, call in cases.killed_calls().items():
        (cases.STORED / f"checkpoint-{name}.npz").write_bytes(caught_midway(call))
        outcome = cases.outcome(call())
        outcomes[name] = cases.all_bits(outcome) if cases.keeps_its_bits(name) else outcome
    write("outcomes", outcomes)
    write_large()


if __name__ == "__main__":
    main()
