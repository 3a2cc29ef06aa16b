"""The school study: from source files to linked cases, a pool of controls and bags."""

from kernrisk.study.config import Study, input_files, load_study
from kernrisk.study.geography import states
from kernrisk.study.predictors import TERM_LABELS
from kernrisk.study.prepare import prepare_study
from kernrisk.study.prepared import Prepared, load_prepared
from kernrisk.study.sources import SourcesUnavailable, fetch_sources

__all__ = [
    "TERM_LABELS",
    "Prepared",
    "SourcesUnavailable",
    "Study",
    "fetch_sources",
    "input_files",
    "load_prepared",
    "load_study",
    "prepare_study",
    "states",
]
