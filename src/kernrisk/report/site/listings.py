"""Each executed page's source as a page of numbered lines, to which its figures link."""

from html import escape
from pathlib import Path

from kernrisk.base.resources import compendium_root
from kernrisk.report.site.outline import source_of

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{path} – kernrisk</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="../site/styles.css">
</head>
<body class="listing">
<h1>{path}</h1>
<p>This is the source of <a href="../{page}">a page of the site</a>. It imports from
<code>src/kernrisk</code> in the repository.</p>
<pre>{lines}</pre>
</body>
</html>
"""


def listing_of(name: Path) -> str:
    """Where a page's listing lies, from the top of the site."""
    return f"source/{name.stem}.html"


def write_listing(name: Path, site: Path) -> None:
    source = source_of(name)
    numbered = enumerate(source.read_text(encoding="utf-8").split("\n"), start=1)
    html = _PAGE.format(
        path=source.relative_to(compendium_root()).as_posix(),
        page=name.with_suffix(".html").as_posix(),
        lines="".join(f'<span id="L{n}">{escape(line)}</span>' for n, line in numbered),
    )
    target = site / listing_of(name)
    target.parent.mkdir(exist_ok=True)
    target.write_text(html, encoding="utf-8")
