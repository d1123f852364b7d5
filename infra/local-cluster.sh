#!/usr/bin/env bash
# Start a Ray head and worker nodes on this machine, on loopback only. Ctrl-C ends them all.
#
#   infra/local-cluster.sh [WORKERS [CPUS_EACH]]      default: 2 nodes of 1 CPU
#
# Settings: RAY_PORT (6379), RAY_JOBS_PORT (8265), RAY_STORE_BYTES (each node's object store, 1 GB),
# RAY_AUTH_TOKEN (default: a new one, in a file that only you can read).
set -euo pipefail

workers=${1:-2}
cpus=${2:-1}
port=${RAY_PORT:-6379}
jobs_port=${RAY_JOBS_PORT:-8265}
store=${RAY_STORE_BYTES:-1000000000}

fail() {
  echo "Error: $1" >&2
  exit "${2:-2}"
}

listening() { (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

for number in "$workers" "$cpus" "$port" "$jobs_port" "$store"; do
  [[ $number =~ ^[1-9][0-9]*$ ]] ||
    fail "'$number' is not a positive whole number. Usage: $0 [WORKERS [CPUS_EACH]]"
done
checkout=$(cd "$(dirname "$0")/.." && pwd)
command -v ray >/dev/null || PATH=$checkout/.venv/bin:$PATH
command -v ray >/dev/null || fail "ray is not on PATH. Activate Halfwidth's environment."
for number in "$port" "$jobs_port"; do
  ! listening "$number" || fail "port $number is in use. Set RAY_PORT and RAY_JOBS_PORT."
done

# Not under TMPDIR: Ray's sockets go in here, and a socket's path must be short.
state=$(mktemp -d /tmp/halfwidth-ray.XXXXXX)
nodes=()

# Each node is a process group, ended by its id. `ray stop` would end every Ray on the machine.
stop() {
  trap '' INT TERM HUP
  set +e
  for node in ${nodes[@]+"${nodes[@]}"}; do kill -TERM "$node" 2>/dev/null; done
  wait
  for node in ${nodes[@]+"${nodes[@]}"}; do kill -KILL -- "-$node" 2>/dev/null; done
  rm -rf "$state"
}
trap stop EXIT
trap 'exit 0' INT TERM HUP

(umask 077 && printf %s "${RAY_AUTH_TOKEN:-$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')}" \
  >"$state/token")
unset RAY_AUTH_TOKEN RAY_ADDRESS
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH=$state/token

# A head asks cloud metadata addresses where it runs, unless it finds this file in its HOME.
echo '{}' >"$state/ray_bootstrap_config.yaml"
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=file:///dev/null
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 # keeps every listener on 127.0.0.1, on Linux too

start_node() {
  local name=$1
  shift
  set -m
  # Port 0 is any free port: nodes on one machine would otherwise want the same ones.
  HOME=$state ray start --block --disable-usage-stats --object-store-memory "$store" \
    --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0 "$@" \
    </dev/null >"$state/$name.log" 2>&1 &
  nodes+=($!)
  set +m
}

check_nodes() {
  for node in "${nodes[@]}"; do
    kill -0 "$node" 2>/dev/null && continue
    tail -n 15 "$state"/*.log >&2
    fail "a node ended; the logs' last lines are above." 1
  done
}

await_node() {
  local deadline=$((SECONDS + 180))
  until grep -qs 'Ray runtime started' "$state/$1.log"; do
    check_nodes
    ((SECONDS < deadline)) || fail "$1 did not start in 180 seconds." 1
    sleep 0.2
  done
}

# The head takes no work: its CPU is for the job's driver.
start_node head --head --port "$port" --num-cpus 0 --temp-dir "$state/ray" \
  --dashboard-host 127.0.0.1 --dashboard-port "$jobs_port"
await_node head
for ((worker = 1; worker <= workers; worker++)); do
  start_node "worker-$worker" --address "127.0.0.1:$port" --num-cpus "$cpus"
  await_node "worker-$worker"
done

cat <<TEXT
The cluster is up: $workers worker nodes of $cpus CPU. Ctrl-C ends it. In another terminal:
  export RAY_AUTH_TOKEN_PATH=$state/token
  halfwidth run CONFIG --address 127.0.0.1:$port
  halfwidth submit CONFIG --address http://127.0.0.1:$jobs_port
TEXT
while kill -0 "${nodes[0]}" 2>/dev/null; do sleep 1; done
check_nodes
