# `mkdocs serve` shows the manual, and `mkdocs build` writes it to build/site.
# The site loads nothing from outside. A `repo_url` would make the theme call the git host.
site_name: Halfwidth
site_description: Walk-forward backtests in which every machine-learning forecast has a confidence interval
site_dir: build/site
strict: true

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

plugins:
  - search

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - installation.md
      - idea.md
      - tutorial.md
      - notebooks.md
  - Your data:
      - data.md
      - layouts.md
      - files.md
  - Forecasts and intervals:
      - method.md
      - intervals.md
      - comparing-models.md
      - models.md
      - coverage.md
      - split-check.md
  - Portfolios:
      - strategies.md
      - costs.md
      - constraints.md
      - risk.md
      - plugins.md
      - plugin-files.md
      - next-month.md
  - Judging a run:
      - report.md
      - evaluation.md
      - forecast-quality.md
      - tracking.md
      - results.md
  - Larger studies:
      - cache.md
      - performance.md
      - cluster.md
      - slurm.md
      - deployment.md
  - Reference:
      - config.md
      - api.md
      - outputs.md
      - glossary.md
      - upgrading.md
      - architecture.md
