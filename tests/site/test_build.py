"""The builder, on a one-page compendium, through the pandoc fallback."""

import json
import shutil
import subprocess
from types import SimpleNamespace

import jupytext
import nbformat
import pytest
import yaml

from kernrisk.base import resources
from kernrisk.base.errors import BuildError, InputError
from kernrisk.report.site import build_site, content, publish, quarto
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
SUMMARY = {
    "format_version": 1,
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
    config["project"]["render"] = ["index.qmd"]
    (source / "_quarto.yml").write_text(yaml.safe_dump(config))
    (source / "index.qmd").write_text(PAGE)
    summary = tmp_path / "results" / "demo" / "summary.json"
    summary.parent.mkdir(parents=True)
    summary.write_text(json.dumps(SUMMARY))
    monkeypatch.setattr(resources, "_PACKAGE", source.parent)
    monkeypatch.setattr(quarto, "installed", lambda: None)
    monkeypatch.setattr(content, "write_downloads", lambda _, folder: folder.mkdir(exist_ok=True))
    monkeypatch.setattr(content, "code_fingerprint", lambda _: "unchanged")
    out = tmp_path / "out"
    return SimpleNamespace(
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

    compendium.build()
    assert "up to date" in capsys.readouterr().err

    compendium.page.write_text("```{python}\nraise ValueError('no such thing')\n```\n")
    with pytest.raises(BuildError, match=r"index\.qmd failed with ValueError: no such thing"):
        compendium.build()
    assert (compendium.out / "index.html").read_text() == html


def execute_quickly(source, executed, parameters):
    executed.parent.mkdir(exist_ok=True)
    nbformat.write(jupytext.reads("# A title", "md"), executed)


def test_new_results_make_a_page_stale(compendium, monkeypatch):
    runs = []

    def execute(source, *others):
        runs.append(source.name)
        execute_quickly(source, *others)

    monkeypatch.setattr(content, "execute", execute)
    compendium.build()
    compendium.summary.touch()
    compendium.build()
    assert runs == ["index.qmd"]
    compendium.summary.write_text(json.dumps(SUMMARY | {"bags": 7}))
    compendium.build()
    assert runs == ["index.qmd"] * 2
    assert "7 bags" in (compendium.out / "index.html").read_text()


def test_a_current_site_tries_no_download_and_a_damaged_one_is_mended(compendium, monkeypatch):
    monkeypatch.setattr(content, "execute", execute_quickly)
    compendium.build()
    attempts = []
    monkeypatch.setenv("KERNRISK_OFFLINE", "0")
    monkeypatch.setattr(quarto, "_install", lambda: attempts.append("pip"))
    assert compendium.build() == "pandoc"
    assert attempts == []
    (compendium.out / "assets" / "plotly.min.js").write_text("")
    compendium.build()
    assert attempts == ["pip"]
    assert (compendium.out / "assets" / "plotly.min.js").stat().st_size > 1e6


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


def test_quarto_is_installed_when_missing_unless_offline(monkeypatch):
    commands, outcome = [], SimpleNamespace(returncode=1)
    monkeypatch.setattr(subprocess, "run", lambda command, **_: commands.append(command) or outcome)
    monkeypatch.setattr(quarto, "installed", lambda: "quarto" if len(commands) > 1 else None)
    with pytest.raises(quarto.QuartoUnavailable, match="KERNRISK_OFFLINE"):
        quarto.find_quarto()
    assert commands == []
    monkeypatch.setenv("KERNRISK_OFFLINE", "0")
    with pytest.raises(quarto.QuartoUnavailable, match="needs GitHub"):
        quarto.find_quarto()
    outcome.returncode = 0
    assert quarto.find_quarto() == "quarto"
    assert [command[-1] for command in commands] == ["quarto-cli"] * 2


def test_quarto_is_given_no_notebook_that_it_would_skip():
    root = resources.compendium_root()
    for name in content.quarto_config()["project"]["render"][1:]:
        assert name.endswith(".md")
        assert (root / name).with_suffix(".py").is_file()


def test_module_scripts_are_guarded_once():
    plain = '<script src="a.js"></script>'
    guarded = publish.guard_modules(plain + '<script src="lib/quarto.js" type="module"></script>')
    assert guarded.startswith(plain + '<script>if (location.protocol !== "file:")')
    assert "lib/quarto.js" in guarded
    assert publish.guard_modules(guarded) == guarded
