"""``halfwidth fetch``"""

import sys
from pathlib import Path
from typing import Annotated

import typer


def fetch(
    out: Annotated[Path | None, typer.Option(help="The folder. Default: your cache.")] = None,
    timeout: Annotated[float, typer.Option(min=0.1, max=3600, help="Seconds for each file.")] = 60,
    french_url: Annotated[str | None, typer.Option(help="A mirror of French's folder.")] = None,
    recessions_url: Annotated[str | None, typer.Option(help="A mirror of USREC.csv.")] = None,
) -> None:
    """Download Kenneth French's factor files and FRED's recession months."""
    from halfwidth.core.errors import HalfwidthError
    from halfwidth.data import fetch as source

    folder, failures = (out or source.download_folder()).resolve(), 0
    urls = french_url or source.FRENCH_URL, recessions_url or source.RECESSIONS_URL
    for outcome in source.fetch_all(folder, *urls, timeout):
        if outcome.succeeded:
            print(f"{outcome.download.path}: {outcome.message}")
        else:
            print(f"{outcome.download.url}: {outcome.message}", file=sys.stderr)
            failures += 1
    if failures:
        raise HalfwidthError(
            f"{failures} of the downloads failed; any earlier copies are kept. Try again, or save "
            f"the files under {folder} with a browser."
        )
    print(f"In a config:\n  factors: {folder / source.FACTOR_FOLDER}")
    print(f"  recessions: {folder / source.RECESSIONS_FILE}")
