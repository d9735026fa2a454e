"""`volmon check`."""

from volmon.stream.cli.options import Config


def check(config: Config = None) -> None:
    """Test the settings and every connection that they name, changing nothing."""
    import asyncio

    from volmon.stream.cli import terminal
    from volmon.stream.cli.check_connections import run_checks
    from volmon.stream.cli.format_table import printable
    from volmon.stream.core.validation import load_settings

    terminal.start_logging()
    results = {"settings": None} | asyncio.run(run_checks(load_settings(config)))
    for name, problem in results.items():
        print(printable(f"FAILED  {name}: {problem}" if problem else f"ok      {name}"))
    if any(results.values()):
        raise SystemExit(2)
