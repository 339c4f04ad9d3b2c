"""The errors that mean "the input is at fault", as opposed to a bug."""


class CaosError(ValueError):
    """Bad input. The message names the cause, and is fit to show to a user as it is."""


class TooLargeError(CaosError):
    """A job is past a stated limit, and was refused before it took the memory."""
