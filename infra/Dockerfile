# One image for the head, the workers and the MLflow server. From the repository's root:
#   docker build -f infra/Dockerfile -t halfwidth:0.1.0 .

# The full image has the C++ compiler that the training kernel needs.
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml setup.py MANIFEST.in README.md ./
COPY platform platform
COPY strategies strategies
COPY jobs jobs
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheels .

FROM python:3.11-slim-bookworm
# KubeRay's probes may call wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 wget \
    && rm -rf /var/lib/apt/lists/*
# torch goes first, or pip takes a CUDA build of several GB. For GPUs, give another index.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
RUN pip install --no-cache-dir --index-url "$TORCH_INDEX" torch==2.13.0
# No virtual environment: KubeRay starts Ray from a login shell, which resets PATH.
RUN --mount=from=build,source=/wheels,target=/wheels \
    pip install --no-cache-dir "$(echo /wheels/*.whl)[postgres]"

# A head asks cloud metadata addresses where it runs, unless it finds this file in its HOME.
RUN useradd --create-home --uid 1000 halfwidth \
    && echo '{}' >/home/halfwidth/ray_bootstrap_config.yaml \
    && install -d -o halfwidth -g halfwidth /results /artifacts
ENV HOME=/home/halfwidth \
    HALFWIDTH_CLUSTER_DIR=/results \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=file:///dev/null \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI=""
USER 1000
WORKDIR /results
CMD ["halfwidth", "--help"]
