"""Stored folders: their format versions, and whether they are whole and current.

A manifest is a JSON file that is written last. It holds `format_version`, the `key` (a fingerprint
of all that the folder was made from) and the SHA-256 of each of its `files`. Timestamps are never
used: they miss a changed setting, and trust a damaged file.

While files are being swapped there is no manifest. A note of their names stands in for it, so that
a run that is killed just then leaves files that the next run knows as its own.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kernrisk.base.errors import InputError
from kernrisk.base.files import file_sha256, scratch_folder, write_json


def check_version(found: int, newest: int, path: Path) -> None:
    """Refuse what a later release wrote, so that it is neither misread nor overwritten."""
    if found > newest:
        raise InputError(
            f"{path} was written by a newer kernrisk, in format {found}; this one reads up to "
            f"format {newest}. Upgrade kernrisk, or move it away."
        )


def _own_files(folder: Path, names: Iterable[str]) -> list[Path]:
    """An edited manifest must not lead to deleting anything outside its folder."""
    paths = (folder / name for name in names)
    return [p for p in paths if p.is_file() and p.resolve().is_relative_to(folder.resolve())]


@dataclass(frozen=True)
class Manifest:
    """One kind of stored folder: the `name` of its manifest, and the format written today."""

    name: str
    version: int = 1

    def read(self, folder: Path) -> dict[str, Any] | None:
        """The manifest, of this format or an earlier one. None if it is absent or damaged."""
        try:
            content = json.loads((folder / self.name).read_bytes())
            version = int(content["format_version"])
        except (OSError, KeyError, TypeError, ValueError):
            return None
        check_version(version, self.version, folder)
        return content

    def _note(self, folder: Path) -> Path:
        manifest = folder / self.name
        return manifest.with_name(f".{manifest.name}.unfinished")

    def is_unfinished(self, folder: Path) -> bool:
        """Whether a run stopped while it swapped the folder's files."""
        return self._note(folder).exists() and self.read(folder) is None

    def listed(self, folder: Path) -> list[str]:
        """The files that earlier runs wrote here, finished or not, with the manifest if any did."""
        lists = [(self.read(folder) or {}).get("files")]
        with suppress(OSError, ValueError):
            lists.append(json.loads(self._note(folder).read_bytes()))
        found = [[*names, self.name] for names in lists if isinstance(names, list | dict)]
        return list(dict.fromkeys(str(name) for names in found for name in names))

    def is_current(self, folder: Path, key: str | None) -> bool:
        """Whether the folder was made under `key`, and each of its files is as it was written."""
        content = self.read(folder)
        if content is None or content.get("key") != key:
            return False
        try:
            return all(file_sha256(folder / name) == sha for name, sha in content["files"].items())
        except (AttributeError, KeyError, OSError):
            return False

    def seal(
        self,
        folder: Path,
        key: str | None,
        names: Iterable[str],
        facts: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the manifest for files that are already in place, with any `facts` about them."""
        files = {name: file_sha256(folder / name) for name in sorted(names)}
        content = {"format_version": None, **(facts or {}), "key": key, "files": files}
        write_json(content | {"format_version": self.version}, folder / self.name)

    @contextmanager
    def replacing(
        self,
        folder: Path,
        key: str | None = None,
        facts: Mapping[str, Any] | None = None,
        outdated: Iterable[str] = (),
    ) -> Iterator[Path]:
        """Yield an empty folder to write in. If the block succeeds, its files go into `folder`.

        They replace the files of the earlier manifest and any `outdated` ones, and nothing else
        there is touched. `facts` is read after the block, which may therefore add to it.
        """
        earlier = [self.name, *self.listed(folder), *outdated]
        with scratch_folder(folder) as staging:
            yield staging
            files = (path for path in staging.rglob("*") if path.is_file())
            names = [path.relative_to(staging).as_posix() for path in files]
            self.seal(staging, key, names, facts)
            write_json(sorted({*earlier, *names}), self._note(folder))
            # All that is old goes first and the manifest comes last, so two runs never mix.
            for path in _own_files(folder, earlier):
                path.unlink(missing_ok=True)
            for name in [*names, self.name]:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(folder / name)
            self._note(folder).unlink(missing_ok=True)
