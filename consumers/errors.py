"""The error that stops a read."""


class InputError(ValueError):
    """Input that cannot be read. The message names the file, the cause and the remedy."""
