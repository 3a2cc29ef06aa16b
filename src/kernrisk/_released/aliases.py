"""Old names of things that were renamed, or are no longer needed."""

from kernrisk.model.bandwidth import Candidate

Rung = Candidate


def for_caller(message: str) -> str:
    """The message as it is. Its options have already spelt themselves for the caller."""
    return message
