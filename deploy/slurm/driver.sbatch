#!/usr/bin/env bash
# sbatch deploy/slurm/driver.sbatch STUDY, from an environment that has moidist on its PATH.
#
# Five minutes before the wall time the run saves, and the job goes back into the queue to resume.
#SBATCH --job-name=moidist
#SBATCH --time=24:00:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

moidist run "$@" &
driver=$!
out_of_time=false
trap 'out_of_time=true; kill -TERM "$driver"' USR1

wait "$driver"
code=$?
if $out_of_time; then
    wait "$driver"
    code=$?
    [ "$code" -eq 130 ] && exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
