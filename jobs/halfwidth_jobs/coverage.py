"""``halfwidth coverage``"""

from halfwidth_jobs import options


def coverage(
    config: options.Config,
    out: options.Out = None,
    workers: options.Workers = None,
    address: options.Address = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    track: options.Track = True,
) -> None:
    """Measure by simulation how often the intervals hold the true expected return."""
    from halfwidth.config.coverage import CoverageConfig
    from halfwidth.config.loading.load import load_config
    from halfwidth.runs.manifest import default_folder
    from halfwidth.runtime.cluster import Cluster
    from halfwidth.workflows.coverage.runner import run_coverage

    settings = load_config(config, overrides or (), schema=CoverageConfig)
    folder = out or default_folder(settings)
    with Cluster(workers, address) as cluster:
        run_coverage(settings, folder, cluster=cluster, overwrite=overwrite, track=track)
