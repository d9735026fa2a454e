"""`volmon fit`: one offline fit of a stochastic-volatility model to a column of a file."""

import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volmon.stream.cli.file_flags import Flags, with_file_flags
from volmon.stream.cli.options import Config

if TYPE_CHECKING:
    from volmon.engine import SvPriors

_MODELS = "[realized-]sv[-t][-leverage][-jumps], such as sv-t or realized-sv-leverage."
_SOURCE = "[FILE:]COLUMN, COLUMN^2 or log(COLUMN). Repeatable."


@with_file_flags
def fit(
    flags: Flags,
    file: Annotated[Path, typer.Argument(help="A table with a row for each interval.")],
    column: Annotated[str, typer.Option(help="The column of prices, or of returns.")],
    model: Annotated[str, typer.Option(help=_MODELS)] = "sv",
    returns: Annotated[
        bool, typer.Option("--returns", help="The column holds log returns, not prices.")
    ] = False,
    measure: Annotated[
        list[str] | None, typer.Option(help=f"Variances, for realized models: {_SOURCE}")
    ] = None,
    regressor: Annotated[
        list[str] | None, typer.Option(help=f"What moves the next row's volatility: {_SOURCE}")
    ] = None,
    scales: Annotated[int, typer.Option(min=1, max=3, help="Time scales of volatility.")] = 1,
    method: Annotated[str, typer.Option(help="The sampler: joint or mixture.")] = "joint",
    prior: Annotated[
        list[str] | None, typer.Option(help="NAME=NUMBERS, such as phi=20,1.5. Repeatable.")
    ] = None,
    draws: Annotated[int, typer.Option(min=100, max=1_000_000, help="Draws to keep.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same draws.")] = 0,
    horizon: Annotated[
        list[int] | None,
        typer.Option(min=1, max=1000, help="Rows to forecast over: 1, 5 and 20. Repeatable."),
    ] = None,
    odds: Annotated[
        bool, typer.Option("--odds", help="Weigh each measure and regressor against none.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the fit in a PNG, SVG or PDF.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write smoothed volatility to a CSV.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
    config: Config = None,
) -> None:
    """Fit a stochastic-volatility model to demeaned log returns, in the units given."""
    from volmon.consumers.errors import InputError
    from volmon.engine import fit_sv
    from volmon.stream.cli import fit_output
    from volmon.stream.cli.fit_input import FitInput
    from volmon.stream.cli.terminal import progress_bar, say
    from volmon.stream.config import load_settings

    _check_model(model, has_measures=bool(measure))
    if odds and not (measure or regressor):
        raise InputError("--odds has nothing to weigh: add a --regressor or a --measure.")
    priors = _parse_priors(prior or [], scales)
    sources = [Path(source.rpartition(":")[0]) for source in (measure or []) + (regressor or [])]
    fit_output.check_targets(plot, out, [file, *sources])
    data = FitInput(file, column, returns, load_settings(config, flags))
    measures = data.beside(measure or [], variances=True)
    regressors = data.beside(regressor or [], variances=False)

    started = time.perf_counter()
    try:
        with progress_bar("Sampling") as show, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = fit_sv(
                data.returns,
                model,
                scales=scales,
                measures=measures,
                regressors=regressors,
                priors=priors,
                method=method,
                draws=draws,
                seed=seed,
                progress=show,
            )
            report = fit_output.Report(
                result,
                seconds=time.perf_counter() - started,
                forecast=result.forecast(horizon or (1, 5, 20)),
                odds=result.odds() if odds else None,
                warnings=[str(warning.message) for warning in caught],
            )
    except ValueError as error:
        raise InputError(str(error)) from error
    for warning in report.warnings:
        say(f"Warning: {warning}")
    (fit_output.print_json if as_json else fit_output.print_tables)(report)
    if out is not None:
        result.volatility().to_csv(out)
    if plot is not None:
        result.plot().savefig(plot)


def _check_model(model: str, *, has_measures: bool) -> None:
    from volmon.consumers.errors import InputError
    from volmon.engine.sv.model import MODELS

    if model not in MODELS:
        raise InputError(f"There is no model {model!r}: choose from {', '.join(MODELS)}.")
    if MODELS[model].measures and not has_measures:
        raise InputError(f"{model} needs realized variances: name their column with --measure.")
    if has_measures and not MODELS[model].measures:
        raise InputError(f"{model} uses no measure: drop --measure, or choose realized-{model}.")


def _parse_priors(settings: Sequence[str], scales: int) -> "SvPriors":
    """`phi=20,1.5` is for every time scale, and `phi=20,1.5,1,1` has a pair for each of two."""
    from dataclasses import fields

    from volmon.consumers.errors import InputError
    from volmon.engine import SvPriors

    names, chosen = [field.name for field in fields(SvPriors)], {}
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
