"""The site: execute the notebooks, turn them into pages, render, and publish."""

from kernrisk.report.site.build import build_site

__all__ = ["build_site"]
