"""The open source files: finding, downloading and checking them."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

from kernrisk.base.errors import InputError
from kernrisk.base.files import atomic, file_sha256
from kernrisk.base.resources import cache_folder, checkout_root, compendium_root, is_offline
from kernrisk.study.config import Study

INCIDENTS = "ssdb_chds_2022.xlsx"
COUNTS = "crdc_2013_14.rda"
GEOCODES = "edge_geocodes_2014_15.rda"
LATE_ROSTER = "ccd_directory_2019_20.rda"
EARLY_ROSTER = tuple(f"ccd_locale_2005_06_{part}.csv" for part in ("ai", "kn", "ow"))
DEPRIVATION = ("deprivation_2015.rds", "deprivation_2018.rds")
CENTRES = "block_group_centres_2010.rda"
POST = "washington_post_2025.csv"


class SourcesUnavailable(InputError):
    """A source file is not on this machine and could not be downloaded intact."""


@dataclass(frozen=True)
class Source:
    file: str
    sha256: str
    url: str


def listed_sources() -> dict[str, Source]:
    with (compendium_root() / "data" / "sources.tsv").open(encoding="utf-8") as stream:
        rows = csv.DictReader(stream, delimiter="\t")
        return {row["file"]: Source(row["file"], row["sha256"], row["url"]) for row in rows}


def needed_sources(study: Study) -> list[Source]:
    if study.demo:
        return []
    incidents, schools, deprivation = study.sections()
    wanted = [
        (incidents.source, [INCIDENTS]),
        (schools.source, [COUNTS, GEOCODES, LATE_ROSTER, *EARLY_ROSTER]),
        (deprivation.source, DEPRIVATION),
        (not (deprivation.polygons or deprivation.centres), [CENTRES]),
        (incidents.check_against_post, [POST]),
    ]
    listed = listed_sources()
    return [listed[file] for needed, files in wanted if needed for file in files]


def fetch_sources(study: Study) -> dict[str, Path]:
    """Find or download each open file that the study needs, and check its hash."""
    return {source.file: fetch(source, download_folder()) for source in needed_sources(study)}


def fetch_file(name: str) -> Path:
    """Find or download one file that data/sources.tsv lists, and check its hash."""
    listed = listed_sources()
    if name not in listed:
        raise InputError(f"{name!r} is not an open source file. They are {', '.join(listed)}.")
    return fetch(listed[name], download_folder())


def example_file(name: str) -> Path:
    """The path of an open data file, which is downloaded on first use.

    Parameters
    ----------
    name
        A file that `data/sources.tsv` lists, such as "ny_leukaemia.rda". A copy in the folder
        that KERNRISK_DATA names is used first. Every copy is checked against its SHA-256.

    Raises
    ------
    InputError
        If the name is not listed, or the file is absent and cannot be downloaded.
    """
    return fetch_file(name)


def download_folder() -> Path:
    if checkout := checkout_root():
        return checkout / "data"
    return cache_folder()


def fetch(source: Source, folder: Path) -> Path:
    """An intact copy of `source`: from KERNRISK_DATA, from `folder`, or downloaded into it."""
    mirror = os.environ.get("KERNRISK_DATA")
    places = [Path(mirror).expanduser(), folder] if mirror else [folder]
    copies = [place / source.file for place in places if (place / source.file).is_file()]
    for copy in copies:
        if file_sha256(copy) == source.sha256:
            return copy
    state = f"{copies[0]} has the wrong hash" if copies else f"{source.file} is not on this machine"
    fix = f"Save {source.url} as {source.file} in a folder, and set KERNRISK_DATA to that folder."
    if is_offline():
        raise SourcesUnavailable(f"{state}, and KERNRISK_OFFLINE forbids a download. {fix}")
    from kernrisk.study.download import DownloadFailed, download

    with atomic(folder / source.file) as scratch:
        try:
            download(source.url, scratch, source.file)
        except DownloadFailed as error:
            raise SourcesUnavailable(f"{state}, and its download failed: {error}. {fix}") from error
        if file_sha256(scratch) != source.sha256:
            raise SourcesUnavailable(f"The download of {source.file} has the wrong hash. {fix}")
    return folder / source.file
