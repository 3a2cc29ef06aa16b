"""The files of these analyses. A study runs without them, so a missing one is noted, not fatal."""

from dataclasses import dataclass, field
from pathlib import Path

from kernrisk.base.resources import compendium_root
from kernrisk.study import sources


class LeftOut(Exception):
    """An analysis that these data do not allow. The message gives the reason, as a clause."""


def region_file() -> Path:
    return compendium_root() / "data" / "region_5cf9517.geojson"


def locate(name: str) -> Path | None:
    """A listed source, which is downloaded if need be, or a user's file by its whole path."""
    if name not in sources.listed_sources():
        return Path(name) if Path(name).is_file() else None
    try:
        return sources.fetch_file(name)
    except (sources.SourcesUnavailable, OSError):
        return None


@dataclass
class Files:
    """Finds files, and keeps the names of those that were `missing` so that they can be retried."""

    missing: set[str] = field(default_factory=set)

    def get(self, name: str | Path) -> Path:
        if str(name) not in self.missing and (path := locate(str(name))):
            return path
        self.missing.add(str(name))
        raise LeftOut(f"the file {Path(name).name} could not be had")
