"""The error that stops a read."""

import re


class InputError(ValueError):
    """Input that cannot be read. The message names the file, the cause and the remedy."""

    @property
    def has_place(self) -> bool:
        return bool(re.match(r"(line|row|record) \d+:", str(self)))
