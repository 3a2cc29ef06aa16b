"""The school study: from source files to linked cases, a pool of controls and bags."""

from kernrisk.study.geography import states

__all__ = ["states"]
