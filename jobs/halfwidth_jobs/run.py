"""``halfwidth run``"""

from halfwidth_jobs import options


def run(
    config: options.Config,
    out: options.Out = None,
    workers: options.Workers = None,
    address: options.Address = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    track: options.Track = True,
    ignore_memory: options.IgnoreMemory = False,
) -> None:
    """Run a backtest. The same command resumes one that was stopped."""
    import halfwidth
    from halfwidth.core.errors import raise_failures

    results = halfwidth.run(
        config,
        out,
        workers=workers,
        address=address,
        overrides=overrides or (),
        overwrite=overwrite,
        track=track,
        ignore_memory=ignore_memory,
    )
    raise_failures(results.failures)
