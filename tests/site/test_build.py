"""The builder, on a compendium of a few small pages, through the pandoc fallback."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jupytext
import nbformat
import pytest
import yaml

from kernrisk.base import resources
from kernrisk.base.errors import BuildError, InputError
from kernrisk.report.site import build_site, content, downloads, execute, outline, publish, quarto
from kernrisk.report.site.pages import Page
from kernrisk.study import load_study

PAGE = """---
title: A page
---

```{python}
#| tags: [parameters]
#| echo: false
study = results = None
```

```{python}
import pandas as pd
from kernrisk.plot import theme
from kernrisk.report.display import show, show_table

show(theme.figure(), label="fig-one", caption="A figure.", alt='A "plain" *plot*.')
show_table(pd.DataFrame({"name": ["<b>x</b>"]}), label="tbl-one", caption="A table.")
```

## Part {#sec-part}

See @fig-one, @tbl-one, @eq-one and @sec-part, after @kelsall1998.
[Next](notebooks/next.ipynb#sec-a), [away](https://example.org/a.ipynb).
Take $h$, say. It is `{python} 6 * 7` in `{python} results`, by `{python} "<i>*me*</i>"`.

$$ a < b $$ {#eq-one}
"""
GUIDE = """# A guide

Write to a@b.org about --flag:
- [the report](../index.qmd#sec-part), [below](guide.md#1-in-order), [`x.py`](../src/x.py)
- `[kept](as.md)`

<!-- skip: next -->

## 1. In order

<!-- reference: kernrisk.fit -->
"""
SUMMARY = {
    "format_version": 1,
    "files": {},
    "title": "A study",
    "synthetic": True,
    "cases": 50,
    "bags": 2,
    "replicates": 19,
    "parameters": {"start": "2000-01-01", "end": "2009-12-31"},
}


@pytest.fixture
def compendium(tmp_path, monkeypatch):
    study, config = load_study("demo"), content.quarto_config()
    source = tmp_path / "package" / "compendium"
    shutil.copytree(resources.compendium_root() / "site", source / "site")
    (source / "docs").mkdir()
    (source / "docs" / "guide.md").write_text(GUIDE)
    contents = [{"href": "index.qmd", "text": "Report"}, {"href": "docs/guide.md", "text": "Guide"}]
    config["website"]["sidebar"] = [{"contents": contents}]
    (source / "_quarto.yml").write_text(yaml.safe_dump(config))
    (source / "index.qmd").write_text(PAGE)
    summary = tmp_path / "results" / "demo" / "summary.json"
    summary.parent.mkdir(parents=True)
    summary.write_text(json.dumps(SUMMARY))
    monkeypatch.setattr(resources, "_PACKAGE", source.parent)
    monkeypatch.setattr(quarto, "installed", lambda: None)
    monkeypatch.setattr(downloads, "write_downloads", lambda _, to: to.mkdir(exist_ok=True))
    out = tmp_path / "out"
    return SimpleNamespace(
        source=source,
        page=source / "index.qmd",
        summary=summary,
        out=out,
        build=lambda out=out: build_site(study, tmp_path / "results", out, tmp_path / "work"),
    )


def test_a_site_is_built_kept_while_current_and_survives_a_failure(compendium, capsys, tmp_path):
    assert compendium.build() == "pandoc"
    assert "Using the pandoc fallback" in capsys.readouterr().err
    html = (compendium.out / "index.html").read_text()
    for expected in (
        *(f">{name}\u00a01</a>" for name in ("Figure", "Table", "Equation", "Section")),
        "It is 42 in …, by &lt;i&gt;*me*&lt;/i&gt;.",
        "&lt;b&gt;x&lt;/b&gt;",
        'aria-label="A &quot;plain&quot; plot."',
        "a &lt; b",
        'href="notebooks/next.html#sec-a"',
        'href="https://example.org/a.ipynb"',
        r"\(h\)</span>,</span> say",
        "Nonparametric Binary Regression",
        "Synthetic data.",
        "because Quarto was not available",
    ):
        assert expected in html
    assert str(tmp_path) not in html
    assert html.count("<details") == 1
    modules = json.loads((tmp_path / "work" / "index.json").read_text())["modules"]
    assert "plot/theme.py" in modules
    assert "cli/run.py" not in modules

    compendium.build()
    assert "up to date" in capsys.readouterr().err

    compendium.page.write_text("```{python}\nraise ValueError('no such thing')\n```\n")
    with pytest.raises(BuildError, match=r"index\.qmd failed with ValueError: no such thing"):
        compendium.build()
    assert (compendium.out / "index.html").read_text() == html


@pytest.fixture
def runs(monkeypatch):
    """Stands in for papermill, and lists the pages that it was given."""
    names = []

    def execute_quickly(source, executed, parameters):
        names.append(source.name)
        executed.parent.mkdir(exist_ok=True)
        nbformat.write(jupytext.reads("# A title", "md"), executed)
        return [content._PACKAGE / "used.py"]

    monkeypatch.setattr(execute, "execute", execute_quickly)
    return names


def test_a_page_runs_again_only_when_what_it_uses_changes(compendium, runs, monkeypatch, tmp_path):
    package = tmp_path / "code"
    package.mkdir()
    monkeypatch.setattr(content, "_PACKAGE", package)
    for name in ("used.py", "unused.py"):
        (package / name).write_text("")
    compendium.build()
    compendium.summary.touch()
    (package / "unused.py").write_text("# edited")
    (compendium.source / "docs" / "guide.md").write_text("# Reworded")
    compendium.build()
    assert len(runs) == 1
    assert "Reworded" in (compendium.out / "docs" / "guide.html").read_text()
    (package / "used.py").write_text("# edited")
    compendium.build()
    assert len(runs) == 2
    compendium.summary.write_text(json.dumps(SUMMARY | {"bags": 7}))
    compendium.build()
    assert len(runs) == 3
    assert "7 samples" in (compendium.out / "index.html").read_text()


def test_a_manual_page_reads_as_on_github_and_a_damaged_site_is_mended(compendium, runs):
    compendium.build()
    html = (compendium.out / "docs" / "guide.html").read_text()
    for expected in (
        "a@b.org",
        "about --flag",
        '<li><a href="../index.html#sec-part">',
        'href="../docs/guide.html#1-in-order"',
        'id="1-in-order"',
        ", <code>x.py</code></li>",
        "[kept](as.md)",
        "<code>replicates</code>",
        '<a aria-current="page" href="../docs/guide.html">Guide',
    ):
        assert expected in html
    assert not any(text in html for text in ("skip: next", "References", "Synthetic data."))
    (compendium.out / "assets" / "plotly.min.js").write_text("")
    compendium.build()
    assert (compendium.out / "assets" / "plotly.min.js").stat().st_size > 1e6


@pytest.mark.parametrize(
    "written", [None, "", "<html>no body</html>", "{END}", "{END}{lib}</html>", "no print"]
)
def test_a_quarto_that_fails_quietly_leaves_the_site_alone(written, compendium, runs, monkeypatch):
    (compendium.source / "docs" / "guide.md").write_text("# A guide")
    compendium.build()
    before = publish.read_record(compendium.out)
    program = compendium.source / "quarto"
    script = "#!/bin/sh\necho 'ERROR: no deno' >&2\nmkdir -p _site/docs\n"
    if written != "no print":
        script += "echo %%EOF >manuscript.pdf\nprintf 'PK\\5\\6' >manuscript.docx\n"
    if written is not None:
        html = written.format(END=Page.END, lib='<script src="site_libs/a.js"></script>')
        script += f"echo '{html}' | tee _site/index.html >_site/docs/guide.html\n"
    program.write_text(script)
    program.chmod(0o755)
    monkeypatch.setattr(quarto, "installed", lambda: str(program))
    lacking = "manuscript.pdf" if written == "no print" else "page for"
    with pytest.raises(BuildError, match=f"(?s)reported success.*{lacking}.*no deno"):
        compendium.build()
    assert publish.read_record(compendium.out) == before
    assert publish.is_whole(compendium.out)


def test_a_tutorial_without_its_data_says_so_and_waits_for_it(compendium, monkeypatch, tmp_path):
    config, name = content.quarto_config(), "notebooks/tutorials/real"
    config["website"]["sidebar"] = [{"contents": [{"href": f"{name}.md", "text": "Real"}]}]
    (compendium.source / "_quarto.yml").write_text(yaml.safe_dump(config))
    script = compendium.source / f"{name}.py"
    script.parent.mkdir(parents=True)
    script.with_suffix(".ipynb").write_text("{}")
    script.write_text(
        "# %% [markdown]\n# # Real\n\n# %%\nclass SourcesUnavailable(Exception): ...\n"
        "raise SourcesUnavailable('offline')\n"
    )
    monkeypatch.setenv("KERNRISK_DATA", str(tmp_path))
    compendium.build()
    html = (compendium.out / f"{name}.html").read_text()
    assert "shows code and no results" in html
    assert "SourcesUnavailable" in html
    assert "<details" not in html
    assert (compendium.out / "downloads" / "real.ipynb").is_file()

    monkeypatch.setattr(execute, "execute", lambda *_: pytest.fail("tried again"))
    compendium.build()
    (tmp_path / "arrived.rda").write_text("data")
    with pytest.raises(pytest.fail.Exception, match="tried again"):
        compendium.build()


def test_the_builder_imports_nothing_heavy_until_it_has_work():
    check = "import sys, kernrisk.report.site; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", check], text=True).split()
    assert {"numpy", "plotly", "nbformat", "griffe", "pypandoc"}.isdisjoint(modules)


def test_a_folder_of_the_users_is_never_replaced(compendium, tmp_path):
    compendium.out.mkdir()
    (compendium.out / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="left alone"):
        compendium.build()
    with pytest.raises(InputError, match="keep results and work outside"):
        compendium.build(tmp_path)
    assert (compendium.out / "thesis.txt").read_text() == "mine"


def test_missing_results_and_unknown_cell_options_are_named(compendium):
    compendium.page.write_text("```{python}\n#| fig-cap: A\n1\n```\n")
    with pytest.raises(BuildError, match="'fig-cap: A' is not one of"):
        compendium.build()
    compendium.summary.unlink()
    with pytest.raises(InputError, match="Run the study first"):
        compendium.build()


@pytest.mark.parametrize(("version", "usable"), [("1.4.9", False), ("1.10.2", True), ("", False)])
def test_only_a_recent_working_quarto_is_used(version, usable, tmp_path, monkeypatch):
    program = tmp_path / "quarto"
    program.write_text(f"#!/bin/sh\necho {version}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(quarto.sysconfig, "get_path", lambda _: str(tmp_path))
    assert quarto.installed() == (str(program) if usable else None)


def test_the_sidebars_list_every_page_once():
    root, names = resources.compendium_root(), outline.page_names(content.quarto_config())
    written = ("index.qmd", "docs/*.md", "notebooks/0*.py", "notebooks/tutorials/*.py")
    sources = sorted(path for pattern in written for path in root.glob(pattern))
    assert sorted(map(outline.source_of, names)) == sources
    # Quarto would skip an .ipynb that has a paired script.
    assert {name.suffix for name in names if name != Path("index.qmd")} == {".md"}


def test_module_scripts_are_guarded_once():
    plain = '<script src="a.js"></script>'
    guarded = publish.guard_modules(plain + '<script src="lib/quarto.js" type="module"></script>')
    assert guarded.startswith(plain + '<script>if (location.protocol !== "file:")')
    assert "lib/quarto.js" in guarded
    assert publish.guard_modules(guarded) == guarded
