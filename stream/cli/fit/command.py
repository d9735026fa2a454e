"""`volmon fit`: one offline fit of a model to columns of a file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from volmon.consumers.errors import InputError
from volmon.stream.cli.file_flags import Flags, with_file_flags
from volmon.stream.cli.options import AreReturns, AsJson, Config, Seed

_MODELS = (
    "[realized-]sv[-t][-leverage][-jumps]; ms or ihmm, with -rv, -logrv, -rav, -lograv or -rcov;"
    " for several columns msv[-t][-jumps], copula, dcsv or poisson. By default sv, or msv."
)
_METHODS = (
    "joint (the default), mixture or hessian; for sv also qml, smm, smm-t, is, eis, iis, gms, sss,"
    " mms. For copula, hamiltonian (the default) or hessian."
)
_FILTERS = "Of an msv model, for the correlations in --out: quadrature (the default) or auxiliary."
_SOURCE = "[FILE:]COLUMN, COLUMN^2 or log(COLUMN). Repeatable."


@with_file_flags
def fit(
    flags: Flags,
    file: Annotated[Path, Argument(help="A table with a row for each interval.")],
    column: Annotated[
        list[str] | None, Option(help="The column of prices, or of returns. Repeatable.")
    ] = None,
    portfolio: Annotated[
        str | None, Option(metavar="NAME", help="Fit the holdings of a portfolio in --config.")
    ] = None,
    model: Annotated[str | None, Option(help=_MODELS)] = None,
    returns: AreReturns = False,
    measure: Annotated[
        list[str] | None, Option(help=f"Variances, for realized models: {_SOURCE}")
    ] = None,
    regressor: Annotated[
        list[str] | None, Option(help=f"What moves the next row's volatility: {_SOURCE}")
    ] = None,
    scales: Annotated[int | None, Option(min=1, max=3, help="Time scales of volatility.")] = None,
    factors: Annotated[
        str | None,
        Option(metavar="N|auto", help="Of msv, copula and poisson models; 1 by default."),
    ] = None,
    regimes: Annotated[
        int | None, Option(min=2, max=12, help="Of ms and ihmm models; 2 by default.")
    ] = None,
    method: Annotated[str | None, Option(help=_METHODS)] = None,
    prior: Annotated[
        list[str] | None, Option(help="NAME=NUMBERS, such as phi=20,1.5. Repeatable.")
    ] = None,
    draws: Annotated[int | None, Option(min=100, max=1_000_000, help="Draws to keep.")] = None,
    seed: Seed = 0,
    horizon: Annotated[
        list[int] | None,
        Option(min=1, max=1000, help="Rows to forecast over: 1, 5 and 20. Repeatable."),
    ] = None,
    odds: Annotated[
        bool, Option("--odds", help="Weigh each measure and regressor against none.")
    ] = False,
    plot: Annotated[Path | None, Option(help="Draw the fit in a PNG, SVG or PDF.")] = None,
    out: Annotated[Path | None, Option(help="Write what was found for each row to a CSV.")] = None,
    as_json: AsJson = False,
    config: Config = None,
    filter_name: Annotated[str | None, Option("--filter", help=_FILTERS)] = None,
) -> None:
    """Fit a model to log returns, in the units given, or to counts."""
    from volmon.stream.cli.fit import families, output
    from volmon.stream.cli.fit.inputs import FitRequest
    from volmon.stream.core.validation import load_settings

    request = FitRequest(
        file,
        load_settings(config, flags),
        model or ("msv" if portfolio or len(column or []) > 1 else "sv"),
        returns,
        seed,
        column=column or [],
        portfolio=portfolio,
        measure=measure or [],
        regressor=regressor or [],
        scales=scales,
        factors=factors,
        regimes=regimes,
        method=method,
        filter=filter_name,
        prior=prior or [],
        draws=draws,
        horizon=horizon or [],
        odds=odds,
        plot=plot,
    )
    run = families.choose(request)
    if filter_name and out is None:
        raise InputError("--filter chooses what --out writes: add --out, or drop it.")
    sources = [Path(source.rpartition(":")[0]) for source in (measure or []) + (regressor or [])]
    output.check_targets(plot, out, [file, *sources])
    with output.showing_progress("Fitting") as progress:
        fitted = run(request, progress)
    if as_json:
        output.print_json(fitted.report, request.model, progress.seconds, progress.warnings)
    else:
        output.print_tables(fitted.report, request.model, progress.seconds)
    if out is not None:
        output.write_rows(fitted.rows(), out)
    if plot is not None and fitted.figure:
        fitted.figure().savefig(plot)
