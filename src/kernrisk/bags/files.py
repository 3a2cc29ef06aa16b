"""Bag files: NumPy archives that say what they were made from. docs/results.md lists the arrays."""

from __future__ import annotations

import io
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from kernrisk import model
from kernrisk.bags.bag import Bag, Search
from kernrisk.base.errors import InputError
from kernrisk.base.files import atomic, fingerprint
from kernrisk.base.manifest import check_version

FORMAT_VERSION = 2

# Half of a map lies outside the window, so only its mapped pixels are stored.
_SURFACES = ("log_odds", "support", "studentised")
_COUNTS = ("below", "above")
_FORMAT_1_MODELS = ("spatial", "spacetime")


def bag_path(study_folder: Path, index: int) -> Path:
    return study_folder / "bags" / f"bag-{index:03d}.npz"


def _members(prefix: str, record: Any) -> dict[str, Any]:
    values = {f"{prefix}.{field.name}": getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in values.items() if value is not None}


def encode(bag: Bag) -> bytes:
    members: dict[str, Any] = {"format_version": FORMAT_VERSION, "index": bag.index, "key": bag.key}
    members |= {"models": list(bag.analyses)} | _members("search", bag.search)
    for name, analysis in bag.analyses.items():
        members |= _members(name, analysis)
        members |= _members(f"{name}.fit", members.pop(f"{name}.fit"))
        mapped = members[f"{name}.mapped"] = ~np.isnan(analysis.log_odds)
        for surface in _SURFACES:
            values = getattr(analysis, surface)[mapped]
            members[f"{name}.{surface}"] = values[:1] if np.isnan(values).all() else values
        narrowest = np.min_scalar_type(analysis.replicates)
        for count in _COUNTS:
            members[f"{name}.{count}"] = getattr(analysis, count)[mapped].astype(narrowest)
    stream = io.BytesIO()
    # The archive's checksums cover each array, but not the list of their names.
    np.savez(stream, **members, names=fingerprint(sorted(members)))
    return stream.getvalue()


def write_bag(content: bytes, path: Path) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def is_current(path: Path, key: str, index: int) -> bool:
    """Whether the file is whole, is this bag, and was made from the same data and settings."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            check_version(archive["format_version"].item(), FORMAT_VERSION, path)
            if archive["key"] != key or archive["index"] != index or archive.zip.testzip():
                return False
            if archive["format_version"] == 1:
                return bool(_decode(archive, None))
            return bool(archive["names"] == fingerprint(sorted(set(archive) - {"names"})))
    except InputError:
        raise
    except (OSError, EOFError, KeyError, RuntimeError, TypeError, ValueError, zipfile.BadZipFile):
        return False


def _values(archive: Any, prefix: str, kind: type) -> dict[str, Any]:
    names = [field.name for field in fields(kind) if f"{prefix}.{field.name}" in archive]
    arrays = {name: archive[f"{prefix}.{name}"] for name in names}
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def _analysis(archive: Any, name: str) -> model.Analysis:
    values, mapped = _values(archive, name, model.Analysis), archive[f"{name}.mapped"]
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


def _decode(archive: Any, models: tuple[str, ...] | None) -> Bag:
    if models is None:
        models = tuple(map(str, archive.get("models", _FORMAT_1_MODELS)))
    return Bag(
        archive["index"].item(),
        archive["key"].item(),
        Search(**_values(archive, "search", Search)),
        {name: _analysis(archive, name) for name in models},
    )


def read_bag(path: Path, models: tuple[str, ...] | None = None) -> Bag:
    """A stored bag of any format so far, with all its analyses or those of `models` alone."""
    with np.load(path) as archive:
        check_version(archive["format_version"].item(), FORMAT_VERSION, path)
        return _decode(archive, models)
