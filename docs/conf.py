"""The site. From the project's root: sphinx-build -W -c docs . build/site

The pages are plain Markdown that reads well without it. The hooks below add what only a site can
have: a menu, a page for each example, the docstrings, and typeset equations.
"""

import ast
import html
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

project = html_title = "porthamiltonian"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
source_suffix = {".md": "markdown", ".py": "markdown"}
include_patterns = ["README.md", "docs/*.md", "examples/*.py"]
exclude_patterns = [".*", "build"]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
highlight_language = "text"
default_role = "code"
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
python_maximum_signature_line_length = 110
toc_object_entries_show_parents = "hide"
html_static_path = html_css_files = ["site.css"]
html_theme = "furo"
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False


def menu(options, pages):
    return f"\n```{{toctree}}\n:hidden:\n{options}\n\n" + "\n".join(pages) + "\n```\n"


def with_menus(readme):
    """Each table of pages in the README is a part of the menu, under the table's heading."""
    for caption, rows in re.findall(r"^\| (.+) \| \|\n\|[-|]+\n((?:\| \[.+\n)+)", readme, re.M):
        pages = re.findall(r"^\| \[(.+?)\]\((docs/.+?)\.md\)", rows, re.M)
        readme += menu(f":caption: {caption}", [f"{title} <{page}>" for title, page in pages])
    return readme


def example_page(name, code):
    """With its stored picture, so that nothing is run."""
    text = ast.get_docstring(ast.parse(code))
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    title = re.search(rf"\[([^\[\]]+)\]\(\.\./examples/{name}\.py\)", gallery)[1]
    body = code.split('"""', 2)[2].strip()
    return (
        f"# {title}\n\n{text}\n\n![What it draws](../docs/figures/{name}.png)\n\n"
        f"Run it as `python examples/{name}.py`.\n\n```python\n{body}\n```\n"
    )


def with_docstrings(reference):
    """A line that lists public names, or links to the source of classes, becomes their entries."""

    def entry(path):
        module, _, name = re.sub(r"^ph\.", "porthamiltonian.", path).rpartition(".")
        value = getattr(__import__(module, fromlist=[name]), name)
        if not isinstance(value, type):
            return f".. autofunction:: {module}.{name}\n"
        if issubclass(value, Exception):
            return f".. autoexception:: {module}.{name}\n"
        options = "   :members:\n"
        if name == "StochasticPHS":
            options += "   :inherited-members:\n"
        is_result = name == "Run" or not path.startswith(("ph.", "agents."))
        options += "   :undoc-members:\n" * is_result
        return f".. autoclass:: {module}.{name}{'()' * is_result}\n{options}"

    def entries(line):
        paths = re.findall(r"`((?:ph|agents)\.[\w.]+)`", line[0])
        for name, file in re.findall(r"\[(\w+)\]\(\.\./([\w/]+)\.py\)", line[0]):
            paths.append(f"{file.replace('/', '.')}.{name}")
        return "```{eval-rst}\n" + "\n".join(map(entry, paths)) + "```\n"

    return re.sub(r"^- .+\n(?:  .+\n)*", entries, reference, flags=re.M)


def read_source(app, page, source):
    if page == "README":
        source[0] = with_menus(source[0])
    elif page == "docs/api":
        source[0] = with_docstrings(source[0])
    elif page == "docs/gallery":
        names = dict.fromkeys(re.findall(r"\((\.\./examples/\w+)\.py\)", source[0]))
        source[0] += menu("", names)
    elif page.startswith("examples/"):
        source[0] = example_page(page.removeprefix("examples/"), source[0])
    # A script that is no example has no page, so its link is a download.
    source[0] = re.sub(r"\]\((?![./]*examples/|https?:)([^)]+\.py)\)", r"](path:\1)", source[0])


def read_docstring(app, what, name, value, options, lines):
    """Docstrings are plain text: equations are set off, and arguments stand in two columns."""
    result = []
    for paragraph in "\n".join(lines).strip("\n").split("\n\n"):
        paragraph = re.sub(r"(`[^`]*`)|([*|])", lambda m: m[1] or "\\" + m[2], raw := paragraph)
        if re.match(r"\w+(, \w+)*  +\S", raw):
            terms = re.findall(r"^(\w+(?:, \w+)*) +(.+(?:\n +.+)*)", paragraph, re.M)
            result += [f"{term}\n   {' '.join(text.split())}" for term, text in terms]
        elif raw.startswith(" ") or ("`" not in raw and re.search(r"\S  +\S", raw)):
            result.append("::\n\n" + re.sub(r"^", "   ", raw, flags=re.M))
        else:
            result.append(re.sub(r"(?<=\S)  +", "\N{EM SPACE}", paragraph))
    lines[:] = "\n\n".join([*result, ""]).split("\n")


def shorten_prefixes(app, tree):
    """Names are shown as users write them. The modules of the results' classes are not public."""
    for node in tree.findall(addnodes.desc_addname):
        prefix = node.astext().replace("porthamiltonian.", "ph.")
        is_public = prefix in ("ph.", "ph.components.") or prefix.startswith("agents.")
        node[:] = [nodes.Text(prefix * is_public)]


def typeset(display):
    """As MathML, which browsers show with no script, and so also offline."""

    def visit(writer, node):
        markup = convert(node.astext(), display=display)
        if unknown := re.search(r">(\\[a-zA-Z]+)<", html.unescape(markup)):
            raise ValueError(f"{node.source}: {unknown[1]} cannot be typeset")
        markup = re.sub(
            r"<mi>(sin|cos|exp)</mi>", r'<mo lspace=".2em" rspace=".2em">\1</mo>', markup
        )
        markup = markup.replace("<mover>", '<mover accent="true">')
        writer.body.append(
            f'<div class="equation">{markup}</div>' if display == "block" else markup
        )
        raise nodes.SkipNode

    return visit, None


def add_index(app, error):
    if not error and (front := Path(app.outdir, "README.html")).exists():
        shutil.copy(front, front.with_name("index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", typeset("inline"), typeset("block"))
    app.connect("source-read", read_source)
    app.connect("autodoc-process-docstring", read_docstring)
    app.connect("doctree-read", shorten_prefixes)
    app.connect("build-finished", add_index)
