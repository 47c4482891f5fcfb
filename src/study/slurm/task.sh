# An array's indices are limited, so later parts of a study are given the number of their first task.
first="${1:-0}"
task=$((first + SLURM_ARRAY_TASK_ID))
log="logs/${1:+$first+}$SLURM_ARRAY_TASK_ID.log"
export RAYON_NUM_THREADS="${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}"

if [ -n "$has_gpu" ]; then
    cards="${CUDA_VISIBLE_DEVICES:-${ROCR_VISIBLE_DEVICES:-${SLURM_JOB_GPUS:-}}}"
    card="${cards%%,*}"
    # Vulkan knows a card by its PCI address, and not by Slurm's number or UUID.
    address=$(nvidia-smi --id="$card" --query-gpu=pci.bus_id --format=csv,noheader 2>/dev/null) || address=
    options+=("--granted-gpu=${address:-$card}")
fi

# USR1 warns of the time limit, and TERM of a pre-emption or a cancel. Both make the worker save.
warned= worker=
trap 'warned=yes; kill -TERM $worker' USR1
trap 'kill -TERM $worker' TERM
"${program[@]}" work . "$task" --log "$log" "${options[@]}" &
worker=$!

# A trapped signal ends `wait` early.
while kill -0 "$worker" 2>/dev/null; do wait "$worker"; done
wait "$worker"
status=$?

if [ -n "$warned" ] && [ "$status" -ne 0 ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
