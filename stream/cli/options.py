"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="Files of ticks or bars; - is standard input.")
]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML settings file.")]
Calendar = Annotated[
    str | None, Option(metavar="NAME", help="24/7 (the default), fx, or an exchange such as XNYS.")
]
Interval = Annotated[
    str | None, Option(metavar="LENGTH", help="The length of an interval; 5m by default.")
]
Port = Annotated[
    int | None,
    Option(metavar="N", help="The port of the page and /metrics; 9464 by default, 0 for any."),
]
Kafka = Annotated[str | None, Option(metavar="HOST:PORT", help="Kafka's bootstrap servers.")]
AreReturns = Annotated[bool, Option("--returns", help="The column holds log returns, not prices.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same draws.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON, not tables.")]
