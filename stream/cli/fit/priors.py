"""`--prior NAME=NUMBERS`."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from volmon.consumers.errors import InputError
from volmon.engine import SvPriors


def parse_priors(settings: Sequence[str], scales: int) -> SvPriors:
    """`phi=20,1.5` is for every time scale, and `phi=20,1.5,1,1` has a pair for each of two.

    `ordered_sigmas=1` turns that setting on.
    """

    names = [field.name for field in fields(SvPriors)]
    chosen = {}
    try:
        for setting in settings:
            name, _, text = (part.strip() for part in setting.partition("="))
            if name not in names or not text:
                raise ValueError(f"Write NAME=NUMBERS, with a NAME from {', '.join(names)}.")
            chosen[name] = _shape([float(number) for number in text.split(",")], scales)
            SvPriors(**chosen)
    except ValueError as error:
        raise InputError(f"--prior {setting!r} cannot be used: {error}") from error
    return SvPriors(**chosen)


def _shape(numbers: list[float], scales: int) -> Any:
    if scales > 1 and len(numbers) == 2 * scales:
        return list(zip(numbers[::2], numbers[1::2], strict=True))
    return numbers[0] if len(numbers) == 1 else numbers
