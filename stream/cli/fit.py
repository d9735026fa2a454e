"""`volmon fit`: one offline fit of a stochastic-volatility model to a column of a file."""

import json
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from volmon.engine.sv.fit import Fit, Plan
    from volmon.engine.sv.model import Observations, Spec


def fit(
    file: Annotated[Path, typer.Argument(help="CSV, gzipped CSV or Parquet; a row an interval.")],
    column: Annotated[str, typer.Option(help="The column of prices, or of returns.")],
    model: Annotated[str, typer.Option(help="sv, sv-t, realized-sv or realized-sv-t.")] = "sv",
    returns: Annotated[
        bool, typer.Option("--returns", help="The column holds log returns, not prices.")
    ] = False,
    measure: Annotated[
        list[str] | None,
        typer.Option(help="A column of realized variances, for realized models. Repeatable."),
    ] = None,
    scales: Annotated[int, typer.Option(min=1, max=3, help="Time scales of volatility.")] = 1,
    draws: Annotated[int, typer.Option(min=100, max=1_000_000, help="Draws to keep.")] = 10_000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same draws.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Fit a stochastic-volatility model to demeaned log returns, in the units given."""
    from volmon.engine.rng import derive_key
    from volmon.engine.sv.fit import Plan
    from volmon.stream.cli.fit_input import read_observations

    spec = _choose_spec(model, scales, len(measure or []))
    data = read_observations(file, column, measure or [], are_returns=returns)
    started = time.perf_counter()
    result = _sample(spec, data, Plan(draws, derive_key(seed, "fit")))
    seconds = time.perf_counter() - started
    if result.problem:
        print(f"Warning: {result.problem} Raise --draws, or simplify the model.", file=sys.stderr)
    if as_json:
        _print_json(result, seconds)
    else:
        _print_table(result, f"{model}: {len(data.returns):,} returns, {seconds:.1f} s")


def _choose_spec(model: str, scales: int, measures: int) -> "Spec":
    from volmon.engine.sv.fit import FitError
    from volmon.engine.sv.model import MODELS

    if model not in MODELS:
        raise FitError(f"There is no model {model!r}: choose from {', '.join(MODELS)}.")
    if MODELS[model].measures and not measures:
        raise FitError(f"{model} needs realized variances: name their column with --measure.")
    if measures and not MODELS[model].measures:
        raise FitError(f"{model} uses no measure: drop --measure, or choose a realized model.")
    return MODELS[model]._replace(scales=scales, measures=measures)


def _sample(spec: "Spec", data: "Observations", plan: "Plan") -> "Fit":
    from rich.console import Console
    from rich.progress import Progress

    from volmon.engine.sv.fit import fit as fit_model
    from volmon.engine.sv.priors import Priors

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Tuning", total=None)

        def advance(sweeps: int) -> None:
            bar.update(task, description="Sampling", total=plan.sweeps, advance=sweeps)

        return fit_model(spec, data, Priors(), plan, advance)


def _print_json(result: "Fit", seconds: float) -> None:
    parameters = {
        name: {"mean": mean, "sd": sd, "ess": ess}
        for name, (mean, sd, ess) in result.parameters.items()
    }
    print(json.dumps({"parameters": parameters, "seconds": seconds, "problem": result.problem}))


def _print_table(result: "Fit", title: str) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    numbers = (Column(name, justify="right") for name in ("mean", "sd", "effective draws"))
    table = Table("parameter", *numbers, title=title, caption=f"split R-hat {result.max_rhat:.3f}")
    for name, (mean, sd, ess) in result.parameters.items():
        table.add_row(name, f"{mean:.4f}", f"{sd:.4f}", f"{ess:,.0f}")
    Console().print(table)
