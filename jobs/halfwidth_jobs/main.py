"""The ``halfwidth`` command. Jobs import the library inside their function: help stays quick."""

import sys
from importlib import import_module

import typer

from halfwidth.core.errors import HalfwidthError, InputError, refuse_windows
from halfwidth.core.streams import replacing_unprintable

JOBS = (
    "demo", "init", "check", "run", "forecast", "ui", "report", "track", "strategies",
    "new-strategy", "sweep", "submit", "coverage", "split-check", "cache", "fetch", "simulate",
    "bench",
)  # fmt: skip
_INTERRUPTED = 130  # what typer turns Ctrl-C into


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Walk-forward backtests in which every forecast has a confidence interval.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for job in JOBS:
        name = job.replace("-", "_")
        app.command(job)(getattr(import_module(f"halfwidth_jobs.{name}"), name))
    return app


@replacing_unprintable()
def main() -> None:
    try:
        refuse_windows()
        build_app()()
    except HalfwidthError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            print("Interrupted. Finished work is kept: the same command resumes.", file=sys.stderr)
        raise
