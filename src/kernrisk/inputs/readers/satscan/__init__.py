"""SaTScan's files, read as SaTScan 10.3 reads them."""

from kernrisk.inputs.readers.satscan.files import SUFFIXES
from kernrisk.inputs.readers.satscan.settings import read_settings
from kernrisk.inputs.readers.satscan.table import read_satscan

__all__ = ["SUFFIXES", "read_satscan", "read_settings"]
