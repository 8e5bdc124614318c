"""Every Python block of the manual runs, and so does every example."""

import ast
import inspect
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import agents
import porthamiltonian as ph

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


def name(path):
    return path.name


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_the_blocks_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(padding + block[1], str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=name)
def test_an_example_asserts_its_result_and_draws_it(script, tmp_path, monkeypatch):
    assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(script.read_bytes())))
    shown = f"(figures/{script.stem}.png)](../examples/{script.name})"
    assert shown in (ROOT / "docs/gallery.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    # Arranging a figure takes longer than drawing it.
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
    runpy.run_path(str(script), run_name="__main__")
    assert any(ax.has_data() for k in plt.get_fignums() for ax in plt.figure(k).axes)


def public_names(module, prefix):
    for attribute in module.__all__:
        value = getattr(module, attribute)
        if inspect.ismodule(value):
            yield from public_names(value, f"{prefix}{attribute}.")
        elif callable(value):
            yield prefix + attribute, value


def test_the_reference_lists_every_public_name():
    names = dict([*public_names(ph, "ph."), *public_names(agents, "agents.")])
    assert [path for path, value in names.items() if not value.__doc__] == []
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert sorted(re.findall(r"`((?:ph|agents)\.[\w.]+)`", reference)) == sorted(names)
