#!/usr/bin/env bash
# Runs a Halfwidth command on all the nodes of a Slurm job. With Halfwidth's environment active:
#
#   sbatch --nodes=4 --time=8:00:00 infra/halfwidth.sbatch run config.yaml --out runs/study
#
# Options of sbatch override the lines below. See docs/slurm.md.
#
#SBATCH --job-name=halfwidth
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=32G
#SBATCH --time=4:00:00
#SBATCH --output=halfwidth-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
set -uo pipefail

# If your site needs `module load`, or does not pass your environment to jobs, do that here.

most_requeues=${HALFWIDTH_REQUEUES:-10}
requeues=${SLURM_RESTART_COUNT:-0}

refuse() {
  echo "Error: $1" >&2
  exit 2
}
(($#)) || refuse "give a command, as in: sbatch halfwidth.sbatch run config.yaml"
[[ -n ${SLURM_JOB_ID:-} ]] || refuse "this is a batch script. Submit it with sbatch."
[[ $most_requeues =~ ^(0|[1-9][0-9]*)$ ]] || refuse "HALFWIDTH_REQUEUES is not a whole number."
halfwidth=$(command -v halfwidth) ||
  refuse "halfwidth is not on PATH. Activate its environment, and submit again."
python=$(dirname "$(realpath "$halfwidth")")/python
[[ -x $python ]] || python=python3

# Slurm sends USR1 shortly before the time limit, and TERM when it cancels or requeues the job.
out_of_time=false
run=
trap 'out_of_time=true; kill $run 2>/dev/null' USR1
trap 'kill $run 2>/dev/null' TERM
echo "Start $((requeues + 1)) of job $SLURM_JOB_ID, on $SLURM_JOB_NODELIST."
"$python" -Pm halfwidth.runtime.slurm "$halfwidth" "$@" &
run=$!
while kill -0 "$run" 2>/dev/null; do # a signal ends `wait` early
  wait "$run"
done
wait "$run"
code=$?

if $out_of_time && ((code != 0)); then
  if ((requeues < most_requeues)); then
    echo "The time limit is near. The job goes back to the queue, and will resume."
    scontrol requeue "$SLURM_JOB_ID" && exit "$code"
  fi
  echo "Out of time, and not requeued. Finished work is cached: submit the same command to resume."
fi
exit "$code"
