"""The PDF and Word file of a built site, named by KERNRISK_SITE, against its own manuscript."""

import json
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from kernrisk.report.site.publish import RECORD

LEFT_OVER = re.compile(
    r"\?@|@(?:fig|tbl|eq|sec)-|\{[#.][a-z]|:::|\\[a-z]{3}|\*\*|\{python\}|\bnan\b"
    r"|import |show\(|Drag to|Press Play|<t[dr]"
)


@pytest.fixture(scope="module")
def site():
    if not os.environ.get("KERNRISK_SITE"):
        pytest.skip("set KERNRISK_SITE to the folder of a built site")
    folder = Path(os.environ["KERNRISK_SITE"]).resolve(strict=True)
    if json.loads((folder / RECORD).read_bytes())["renderer"] != "quarto":
        pytest.skip("only Quarto prints the manuscript")
    return folder


@pytest.fixture(scope="module")
def counts(site):
    """How many figures, tables and equations the manuscript has on the site."""
    html = (site / "index.html").read_text(encoding="utf-8")
    assert 'downloads/manuscript.pdf"' in html
    found = {
        k: len(re.findall(f'<(?:div|span) id="{k}-[a-z-]+"', html)) for k in ("fig", "tbl", "eq")
    }
    assert min(found.values()) > 0
    return found


def poppler(program, *arguments):
    assert shutil.which(program), f"KERNRISK_SITE is set, but there is no {program} on PATH"
    return subprocess.check_output([program, *map(str, arguments)], encoding="utf-8")


def assert_whole(text, counts):
    for name, kind in (("Figure", "fig"), ("Table", "tbl")):
        numbers = sorted(map(int, re.findall(rf"{name}\s(\d+):", text)))
        assert numbers == list(range(1, counts[kind] + 1))
    assert "arXiv:2605.30607" in text
    assert LEFT_OVER.findall(text) == []


def test_the_pdf_has_every_figure_and_equation_and_no_code(site, counts):
    pdf = site / "downloads" / "manuscript.pdf"
    text = poppler("pdftotext", pdf, "-")
    assert_whole(text, counts)
    assert all(f"({number})" in text for number in range(1, counts["eq"] + 1))
    assert len(re.findall(r"image +\d", poppler("pdfimages", "-list", pdf))) == counts["fig"]
    first_page = text.partition("\f")[0]
    assert all(word in first_page for word in ("Question.", "Findings.", "Reading."))


def test_the_word_file_has_them_too(site, counts):
    with zipfile.ZipFile(site / "downloads" / "manuscript.docx") as word:
        xml = word.read("word/document.xml").decode()
        images = [name for name in word.namelist() if name.startswith("word/media/")]
    assert_whole(re.sub(r"<[^>]+>", "", xml), counts)
    assert len(images) == counts["fig"]
    assert xml.count("<m:oMathPara>") == counts["eq"]
    assert xml.count("<w:tblHeader") >= counts["tbl"]
