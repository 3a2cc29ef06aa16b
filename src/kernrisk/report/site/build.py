"""From a study's results to a finished site."""

import shutil
import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import call
from pathlib import Path
from typing import TYPE_CHECKING

import yaml
from filelock import FileLock

from kernrisk.base.errors import InputError
from kernrisk.base.files import fingerprint
from kernrisk.base.progress import say
from kernrisk.base.resources import compendium_root
from kernrisk.report.site import publish, quarto
from kernrisk.report.site.content import Content, content_key
from kernrisk.report.site.outline import quarto_config

if TYPE_CHECKING:
    from kernrisk.study import Study


def _styles() -> list[Path]:
    return sorted((compendium_root() / "site").glob("*.*"))


def _stage(project: Path) -> None:
    """A writable Quarto project for pages that are already executed, and so need no hooks."""
    shutil.rmtree(project, ignore_errors=True)
    (project / "site").mkdir(parents=True)
    for path in _styles():
        shutil.copyfile(path, project / "site" / path.name)
    config = quarto_config()
    del config["project"]["pre-render"], config["project"]["post-render"]
    config["filters"].remove({"at": "pre-ast", "path": "site/executed.lua"})
    (project / "_quarto.yml").write_text(yaml.safe_dump(config), encoding="utf-8")


def _render_with_quarto(content: Content, program: str, project: Path) -> None:
    """Quarto uses one core, so each gets a folder of the pages, and another prints the manuscript.

    Given single pages, it would compile the theme again for each.
    """
    pages = content.pages
    shares = Counter(Path(name.parts[0]) for name in pages)

    def render(number: int, share: list[Path] | None) -> None:
        _stage(own := project / str(number))
        cache = content.work / "cache" / str(number) if number else None
        quarto.render(program, pages, own, share, cache)

    # Elsewhere Quarto's cache cannot be moved, and two that share one may spoil it.
    workers = content.workers if sys.platform == "linux" else 1
    largest, *others = (share for share, _ in shares.most_common())
    tasks: list[Callable[[], None]] = [partial(render, 0, None)]
    if workers > 1 and others:
        tasks = [partial(render, 2, [largest]), partial(render, 1, others)]
    shutil.rmtree(project, ignore_errors=True)
    with ThreadPoolExecutor(workers) as threads:
        list(threads.map(call, [content.print_manuscript] * content.prints + tasks))
    # The share with the true index.html is copied last.
    for part in sorted(project.glob("*/_site"), reverse=True):
        shutil.copytree(part, project / "_site", dirs_exist_ok=True)


def _build(content: Content, out_dir: Path) -> str:
    key = fingerprint([content.refresh(), content_key(_styles()), quarto_config()])
    stored = publish.read_record(out_dir)
    is_current = stored.get("key") == key and publish.is_whole(out_dir)
    # The fallback's site gives way to a Quarto that has since appeared.
    if is_current and (stored["renderer"] == "quarto" or not quarto.installed()):
        say("site: up to date")
        return stored["renderer"]

    try:
        content = replace(content, quarto=quarto.find_quarto())
    except quarto.QuartoUnavailable as reason:
        say(f"site: {reason}. Using the pandoc fallback: the same pages, but no PDF or Word file.")
    renderer = "quarto" if content.quarto else "pandoc"
    say(f"site: rendering {len(content.names)} pages with {renderer}")
    project = content.work / "project"
    if content.quarto:
        _render_with_quarto(content, content.quarto, project)
    else:
        from kernrisk.report.site import fallback

        _stage(project)
        fallback.render(quarto_config(), content.pages, project)
    content.complete(project / "_site", renderer, key)
    publish.publish(project / "_site", out_dir)
    return renderer


def build_site(
    study: "Study | str | Path",
    results_root: Path,
    out_dir: Path,
    work_dir: Path,
    jobs: int | None = None,
) -> str:
    """Build a study's site in `out_dir`, and return the renderer used: "quarto" or "pandoc".

    Executed notebooks are kept in `work_dir` and run again only when stale, up to `jobs` at
    a time. `out_dir` is replaced only once the whole site is ready.
    """
    if isinstance(study, str | Path):
        from kernrisk.study import load_study

        study = load_study(study)
    root, out_dir, work = (Path(path).resolve() for path in (results_root, out_dir, work_dir))
    if work.is_relative_to(out_dir) or root.is_relative_to(out_dir):
        raise InputError(f"{out_dir} is replaced whole, so keep results and work outside it.")
    publish.check_replaceable(out_dir)
    work.mkdir(parents=True, exist_ok=True)
    with FileLock(work / "build.lock"):
        return _build(Content(study, root, work, jobs), out_dir)
