"""Writing files so that a reader never sees half of one, and hashing them."""

import errno
import hashlib
import json
import os
import platform
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

# A scratch name holds its maker's machine and process, so that a later run can tell it is orphaned.
_MACHINE = hashlib.sha256(platform.node().encode()).hexdigest()[:6]
_SCRATCH = re.compile(r"\.kernrisk-([0-9a-f]{6})-(\d+)-[0-9a-f]{6}")
_ABANDONED_ELSEWHERE_SECONDS = 3600
_FULL_BELOW_BYTES = 2**20


def _scratch_path(folder: Path, suffix: str = "") -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    _sweep_once(folder)
    return folder / f".kernrisk-{_MACHINE}-{os.getpid()}-{uuid.uuid4().hex[:6]}{suffix}"


def _is_orphan(path: Path) -> bool:
    if not (maker := _SCRATCH.match(path.name)):
        return False
    if maker[1] != _MACHINE:
        return time.time() - path.stat().st_mtime > _ABANDONED_ELSEWHERE_SECONDS
    if int(maker[2]) == os.getpid():
        return False
    import psutil

    try:
        return psutil.Process(int(maker[2])).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def sweep(folder: Path, *, deep: bool = False) -> None:
    """Remove the scratch files that killed runs left in `folder`. A live run's are kept."""
    for path in list((folder.rglob if deep else folder.glob)(".kernrisk-*")):
        with suppress(OSError):
            if _is_orphan(path):
                _remove(path)


_sweep_once = cache(sweep)


@contextmanager
def _naming(path: Path, folder: Path) -> Iterator[None]:
    """Make a failed write name `path`. The system names no file, or only the scratch one."""
    try:
        yield
    except Exception as error:
        named = getattr(error, "filename", None)
        if named and not _SCRATCH.search(str(named)):
            raise
        # NetCDF and GDAL report a full disk as some other failure.
        full = folder.is_dir() and shutil.disk_usage(folder).free < _FULL_BELOW_BYTES
        code = errno.ENOSPC if full else getattr(error, "errno", None)
        if not code or code < 0:
            raise
        raise OSError(code, os.strerror(code), str(path)) from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    scratch = _scratch_path(path.parent, path.suffix)
    try:
        with _naming(path, path.parent):
            yield scratch
            scratch.replace(path)
    finally:
        _remove(scratch)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A temporary folder in `parent`. If this process is killed, the next run removes it."""
    scratch = _scratch_path(parent)
    try:
        with _naming(parent, parent):
            scratch.mkdir()
            yield scratch
    finally:
        _remove(scratch)


def write_json(content: Any, path: Path) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def file_sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(content: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
