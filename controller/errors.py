"""The two ways in which a command ends without a traceback."""


class BadInput(ValueError):
    """The error for invalid input from a user, such as a file, an option or an event.

    The message names the place, the cause and the remedy. A command prints it and exits with status 2.
    """


class CannotDo(Exception):
    """The error for a job that fails although its input is valid, such as a file that cannot be written.

    A command prints the message and exits with status 1.
    """
