"""The steps around a plain `quarto render` or `quarto preview`, for the study that last ran."""

import os
import sys
from pathlib import Path

from filelock import FileLock

from kernrisk.base.errors import BuildError, InputError
from kernrisk.base.resources import compendium_root
from kernrisk.pipeline.stages import last_study, results_root
from kernrisk.report.site import quarto
from kernrisk.report.site.content import Content
from kernrisk.report.site.outline import source_of


def before(content: Content) -> None:
    """Execute stale pages, and leave each where Quarto or site/executed.lua looks for it."""
    content.work.mkdir(parents=True, exist_ok=True)
    with FileLock(content.work / "build.lock"):
        content.refresh()
        for name, page in content.pages.items():
            is_committed = source_of(name) == compendium_root() / name
            path = (content.work / "pages" if is_committed else compendium_root()) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            # `quarto preview` renders again whenever an input is written.
            if not path.is_file() or path.read_text(encoding="utf-8") != page.markdown:
                path.write_text(page.markdown, encoding="utf-8")


def after(content: Content) -> None:
    # Quarto may have rendered only some pages, so no key vouches for the whole.
    site = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
    if content.prints:
        with FileLock(content.work / "build.lock"):
            content.print_manuscript()
    content.complete(site, "quarto", key=None)


def main(step: str) -> None:
    root = results_root()
    if not any(root.glob("*/summary.json")):
        sys.exit("There are no results to render yet. Run `make` first.")
    try:
        work = compendium_root() / "build" / "site"
        content = Content(last_study(root), root, work, quarto=quarto.installed())
        {"before": before, "after": after}[step](content)
    except (BuildError, InputError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(sys.argv[1])
