"""Where the compendium's files are, in a checkout or a wheel, and whether more may be fetched."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parents[1]


def checkout_root() -> Path | None:
    """The repository that this package runs from, or None when installed from a wheel."""
    return None if (_PACKAGE / "compendium").is_dir() else _PACKAGE.parents[1]


def compendium_root() -> Path:
    """The folder that holds notebooks/, data/, site/, index.qmd and _quarto.yml."""
    return checkout_root() or _PACKAGE / "compendium"


def cache_folder() -> Path:
    return platformdirs.user_cache_path("kernrisk")


def is_offline() -> bool:
    return os.environ.get("KERNRISK_OFFLINE", "").lower() not in ("", "0", "false", "no")
