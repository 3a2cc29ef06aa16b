"""The manual keeps its word: its examples run, its links lead somewhere, its reference is whole."""

import inspect
import re
import signal

import jupytext
import plotly.io
import pypandoc
import pytest
from sybil import Sybil
from sybil.parsers.markdown import PythonCodeBlockParser, SkipParser

import kernrisk
from kernrisk.base.resources import compendium_root
from kernrisk.report.site.reference import expand_reference

ROOT = compendium_root()
DOCS = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIALS = sorted(ROOT.glob("notebooks/tutorials/*.py"))
EXAMPLES = Sybil([PythonCodeBlockParser(), SkipParser()])


@pytest.fixture
def patience():
    """An example that starts a long run by mistake must fail, and not hold up the suite."""
    earlier = signal.signal(signal.SIGPROF, lambda *_: pytest.fail("took two CPU minutes"))
    signal.setitimer(signal.ITIMER_PROF, 120)
    yield
    signal.setitimer(signal.ITIMER_PROF, 0)
    signal.signal(signal.SIGPROF, earlier)


@pytest.mark.usefixtures("patience")
@pytest.mark.filterwarnings("ignore::kernrisk.KernriskWarning")
@pytest.mark.parametrize(
    "page", [page for page in DOCS if b"```python" in page.read_bytes()], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plotly.io, "show", lambda figure, *_, **__: figure.to_json())
    document = EXAMPLES.parse(page)
    examples = list(document.examples())
    assert examples
    for example in examples:
        example.evaluate()


def anchors(page):
    markdown = expand_reference(page.read_text(encoding="utf-8"))
    html = pypandoc.convert_text(markdown, "html", "gfm", verify_format=False)
    return re.findall(r'<h\d\s+id="([^"]+)"', html)


def test_links_lead_to_a_file_and_a_heading():
    broken, headings = [], {}
    for page in [*DOCS, *ROOT.glob("notebooks/**/*.py"), ROOT / "index.qmd"]:
        text = re.sub(r"`[^`\n]+`", "code", page.read_text(encoding="utf-8"))
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
            target = (page.parent / path).resolve() if path else page
            if target.suffix == ".md" and target.is_file() and anchor:
                headings[target] = headings.get(target) or anchors(target)
                if anchor not in headings[target]:
                    broken.append(f"{page.name}: {path}#{anchor}")
            elif not target.exists() and "downloads/" not in path:
                broken.append(f"{page.name}: {path}")
    assert broken == []


def test_the_reference_has_every_public_name_and_every_argument_of_fit():
    reference = expand_reference((ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    entries = dict(re.findall(r"^### (\S+)\n(.*?)(?=^### |\Z)", reference, re.M | re.S))
    assert set(kernrisk.__all__) <= set(entries)
    described = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]+", entries["fit"], re.M)))
    assert set(described) == set(inspect.signature(kernrisk.fit).parameters)


@pytest.mark.parametrize("script", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_is_paired_and_uses_only_public_names(script):
    cells = [
        [(cell.cell_type, cell.source) for cell in jupytext.read(path).cells]
        for path in (script, script.with_suffix(".ipynb"))
    ]
    assert cells[0] == cells[1]
    code = "\n".join(source for kind, source in cells[0] if kind == "code")
    assert set(re.findall(r"\bkernrisk\.(\w+)", code)) <= set(kernrisk.__all__)
    assert "save_figure" in code
