"""Bag files: NumPy archives that say what they were made from. docs/results.md lists the arrays."""

import io
import time
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from kernrisk import model
from kernrisk.base.errors import InputError
from kernrisk.base.files import atomic
from kernrisk.pipeline.bag import MODELS, Bag, Search

FORMAT_VERSION = 1

# Half of a map lies outside the window, so only its mapped pixels are stored.
_SURFACES = ("log_odds", "support", "studentised")
_COUNTS = ("below", "above")
_ABANDONED_AFTER_SECONDS = 600


def bag_path(study_folder: Path, index: int) -> Path:
    return study_folder / "bags" / f"bag-{index:03d}.npz"


def _members(prefix: str, record: Any) -> dict[str, Any]:
    return {f"{prefix}.{field.name}": getattr(record, field.name) for field in fields(record)}


def encode(bag: Bag) -> bytes:
    arrays = {"format_version": FORMAT_VERSION, "index": bag.index, "key": bag.key}
    members: dict[str, Any] = arrays | _members("search", bag.search)
    for name, analysis in bag.analyses.items():
        members |= _members(name, analysis)
        members |= _members(f"{name}.fit", members.pop(f"{name}.fit"))
        mapped = members[f"{name}.mapped"] = ~np.isnan(analysis.log_odds)
        for surface in _SURFACES:
            members[f"{name}.{surface}"] = getattr(analysis, surface)[mapped]
        narrowest = np.min_scalar_type(analysis.replicates)
        for count in _COUNTS:
            members[f"{name}.{count}"] = getattr(analysis, count)[mapped].astype(narrowest)
    stream = io.BytesIO()
    np.savez(stream, **members)
    return stream.getvalue()


def write_bag(content: bytes, path: Path) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)
    # A killed run leaves its scratch file behind. A young one may be another run's, at work.
    for leftover in path.parent.glob(f".{path.stem}.*"):
        if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
            leftover.unlink(missing_ok=True)


def _check_version(archive: Any, path: Path) -> None:
    if archive["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer kernrisk. Upgrade, or move it away.")


def is_current(path: Path, key: str, index: int) -> bool:
    """Whether the file is whole, is this bag, and was made from the same data and settings."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            if archive.zip.testzip() is not None:
                return False
            _check_version(archive, path)
            wanted = archive["key"] == key and archive["index"] == index
            # Damage to the archive's list of names passes the checksums, but not a full read.
            return bool(wanted and _decode(archive))
    except InputError:
        raise
    except (OSError, EOFError, KeyError, RuntimeError, TypeError, ValueError, zipfile.BadZipFile):
        return False


def _values(archive: Any, prefix: str, kind: type, *skipped: str) -> dict[str, Any]:
    names = [field.name for field in fields(kind) if field.name not in skipped]
    arrays = {name: archive[f"{prefix}.{name}"] for name in names}
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def _analysis(archive: Any, name: str) -> model.Analysis:
    values, mapped = _values(archive, name, model.Analysis, "fit"), archive[f"{name}.mapped"]
    for member in _SURFACES + _COUNTS:
        packed, is_count = values[member], member in _COUNTS
        whole = np.full(
            mapped.shape, 0 if is_count else np.nan, "int32" if is_count else packed.dtype
        )
        whole[mapped] = packed
        values[member] = whole
    return model.Analysis(
        model.KernelFit(**_values(archive, f"{name}.fit", model.KernelFit)), **values
    )


def _decode(archive: Any, models: tuple[str, ...] = MODELS) -> Bag:
    return Bag(
        archive["index"].item(),
        archive["key"].item(),
        Search(**_values(archive, "search", Search)),
        {name: _analysis(archive, name) for name in models},
    )


def read_bag(path: Path, models: tuple[str, ...] = MODELS) -> Bag:
    """A stored bag, with the analyses of `models` alone."""
    with np.load(path) as archive:
        _check_version(archive, path)
        return _decode(archive, models)
