# A Ray head, workers, MLflow and PostgreSQL on one machine. See docs/deployment.md.
name: halfwidth

x-ray: &ray
  image: halfwidth:0.1.0
  pull_policy: never # built here; an image of this name in a registry is not ours
  init: true
  shm_size: ${RAY_SHM_SIZE:-4gb} # the object store lives here, and holds the panel
  networks: [cluster]

x-ray-environment: &ray-environment
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?put a long random RAY_AUTH_TOKEN in infra/.env}

# Ray's default store can exceed the shared memory, and then lies on disk. This one takes 90% of it,
# at most half the free memory, and at least the 75 MiB without which Ray does not start.
x-ray-start: &ray-start |
  set -e
  store=$$(( $$(df --block-size=1 --output=avail /dev/shm | tail -n 1) * 9 / 10 ))
  most=$$(( $$(grep MemAvailable /proc/meminfo | tr -cd 0-9) * 1024 / 2 ))
  least=$$(( 75 * 1024 * 1024 ))
  store=$$(( store < most ? store : most ))
  exec ray start --block --object-store-memory $$(( store > least ? store : least )) \
    --node-ip-address "$$(hostname -i | cut -d' ' -f1)" "$$@"

services:
  head:
    <<: *ray
    build:
      context: ..
      dockerfile: infra/Dockerfile
    # The head takes no work: its CPU is for the job's driver.
    command:
      - sh
      - -c
      - *ray-start
      - head
      - --head
      - --disable-usage-stats
      - --num-cpus=0
      - --port=6379
      - --dashboard-host=0.0.0.0
    environment:
      <<: *ray-environment
      MLFLOW_TRACKING_URI: http://mlflow:5000
    ports: ["127.0.0.1:8265:8265"]
    volumes:
      - results:/results
      - ${STUDY_FOLDER:-../configs}:/study:ro
    healthcheck:
      test: [CMD, ray, health-check, --address, "127.0.0.1:6379"]
      interval: 15s
      timeout: 30s
      start_period: 60s

  worker:
    <<: *ray
    command:
      - sh
      - -c
      - *ray-start
      - worker
      - --address=head:6379
      - --num-cpus=${WORKER_CPUS:-2}
    environment: *ray-environment
    restart: on-failure
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      head: { condition: service_healthy }

  mlflow:
    image: halfwidth:0.1.0
    pull_policy: never
    init: true
    command:
      - mlflow
      - server
      - --backend-store-uri=postgresql+psycopg2://mlflow@postgres/mlflow
      - --artifacts-destination=/artifacts
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --allowed-hosts=mlflow:5000,localhost:5000,127.0.0.1:5000
    environment:
      # Not in the address above, which process lists and error messages show.
      PGPASSWORD: &password ${POSTGRES_PASSWORD:?put a long random POSTGRES_PASSWORD in infra/.env}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"] # MLflow has no login
    volumes: ["artifacts:/artifacts"]
    networks: [cluster, database]
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: postgres:15-bookworm
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: *password
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow]
      interval: 5s
      retries: 20

networks:
  cluster:
  database:
    internal: true

# `docker compose down` keeps these; with --volumes it erases them.
volumes:
  results:
  artifacts:
  database:
