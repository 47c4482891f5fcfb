#!/bin/bash
# One task of an acvi study. Slurm starts it in the study's folder.
export RAYON_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"

# USR1 warns of the time limit, and TERM of a pre-emption or a cancel. Both make the worker save.
warned= worker=
trap 'warned=yes; kill -TERM $worker' USR1
trap 'kill -TERM $worker' TERM
@PROGRAM@ work . "$SLURM_ARRAY_TASK_ID" @OPTIONS@ &
worker=$!

# A trapped signal ends `wait` early.
while kill -0 "$worker" 2>/dev/null; do wait "$worker"; done
wait "$worker"
status=$?

if [ -n "$warned" ] && [ "$status" -ne 0 ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
