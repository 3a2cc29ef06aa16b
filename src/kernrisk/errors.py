"""The errors and warnings that users are meant to read."""


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the cause and the fix."""


class KernriskWarning(UserWarning):
    """The result stands, but needs the user's attention."""


class BuildError(RuntimeError):
    """A notebook, a worker or a renderer failed. Finished results are left as they were."""
