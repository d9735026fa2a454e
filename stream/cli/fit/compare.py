"""`volmon compare`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from volmon.stream.cli.file_flags import Flags, with_file_flags
from volmon.stream.cli.options import AreReturns, AsJson, Config, Seed

_HEADING = "Out of sample, best first. A small p-value says that a model is truly behind."


@with_file_flags
def compare(
    flags: Flags,
    file: Annotated[Path, Argument(help="A table with a row for each interval.")],
    column: Annotated[
        str | None, Option(help="The column of prices, or of returns; the usual one by default.")
    ] = None,
    model: Annotated[
        list[str] | None, Option(help="An sv, ms or ihmm model; several by default. Repeatable.")
    ] = None,
    returns: AreReturns = False,
    measure: Annotated[
        str | None, Option(help="Realized variances: [FILE:]COLUMN or COLUMN^2.")
    ] = None,
    holdout: Annotated[float, Option(help="The last share of the rows, which is scored.")] = 0.25,
    refits: Annotated[int, Option(min=1, help="How often each model is fitted on the way.")] = 4,
    regimes: Annotated[int, Option(min=2, max=12, help="Of the ms models.")] = 3,
    draws: Annotated[int, Option(min=100, max=1_000_000, help="Draws in each fit.")] = 2000,
    seed: Seed = 0,
    as_json: AsJson = False,
    config: Config = None,
) -> None:
    """Rank models by their predictive likelihood on later returns."""
    from volmon.engine import compare_models
    from volmon.stream.cli.fit import output
    from volmon.stream.cli.fit.inputs import FitInput, say_how_read
    from volmon.stream.core.validation import load_settings

    data = FitInput(file, column, returns, load_settings(config, flags))
    with output.showing_progress("Comparing") as progress:
        say_how_read([data])
        table = compare_models(
            data.returns,
            [name.strip() for names in model or [] for name in names.split(",")],
            measures=data.beside([measure] if measure else [], variances=True),
            holdout=holdout,
            refits=refits,
            regimes=regimes,
            draws=draws,
            seed=seed,
            progress=progress.show,
        )
    if as_json:
        print(json.dumps({"models": output.records(table), "warnings": progress.warnings}))
    else:
        output.print_part(output.Part(_HEADING, table))
