"""Old names of things that were only renamed."""

from kernrisk.model.bandwidth import Candidate

Rung = Candidate
