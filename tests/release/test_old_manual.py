"""The release's manual pages and examples run as they were written, with their assertions."""

import re
from pathlib import Path

import pytest
from release import cases

pytestmark = pytest.mark.filterwarnings("ignore")
ROOT = Path(__file__).parents[2]
RELEASED = cases.recorded("manual")
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def is_in_the_manual(name):
    """Whether today's page or example begins with the same code, which test_manual.py runs."""
    text = (ROOT / name).read_text("utf-8") if (ROOT / name).exists() else ""
    blocks = BLOCK.findall(text) if name.endswith(".md") else [text]
    return blocks[: len(RELEASED[name])] == RELEASED[name]


@pytest.mark.parametrize("name", RELEASED)
def test_released_code_runs(name, tmp_path, monkeypatch):
    if is_in_the_manual(name):
        pytest.skip("tests/test_manual.py runs the same code")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for k, block in enumerate(RELEASED[name]):
        file = tmp_path / f"released_block_{k}.py"  # so that a traceback shows the code
        file.write_text(block, "utf-8")
        exec(compile(block, str(file), "exec"), namespace)
