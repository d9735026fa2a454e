"""`volmon init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def init(
    file: Annotated[Path, Argument(help="Where to write it.")] = Path("volmon.toml"),
) -> None:
    """Write a commented settings file."""
    from volmon.consumers.errors import InputError

    text = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    try:
        with file.open("x", encoding="utf-8") as target:
            target.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists already: name another file, or remove it.") from None
    except OSError as error:
        raise InputError(f"can't write {file}: {error.strerror}.") from None
    print(f"Wrote {file}. Edit it, then run: volmon check --config {file}")
