"""The two ways in which a command fails without a traceback."""


class InputError(Exception):
    """The user can mend this, and nothing was written to a device. Exit status 2."""


class RunError(Exception):
    """Something failed at run time. Exit status 1."""
