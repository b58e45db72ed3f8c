#!/bin/bash
# One run over several nodes. If it exits with 75, submit it again to go on.
# `mpilangevin job` fills in the values. By hand, edit the #SBATCH lines and the settings.
#SBATCH --job-name=mpilangevin
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=1
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --open-mode=append
##SBATCH --mem=SIZE
##SBATCH --partition=NAME
##SBATCH --account=NAME

# SLURM's warning of the time limit may come at any moment, and would end this script.
warned=no
trap 'warned=yes' USR1

# Load the same modules as when you installed mpilangevin, for example:
# module load python openmpi

workdir=.
config=dp.yaml
# A run that is in this directory is continued, so each config needs its own.
directory="runs/${config%.*}"
program=(mpilangevin)
# Open MPI needs --mpi=pmix, and MPICH --mpi=pmi2. `srun --mpi=list` shows what the site has.
# srun must let every rank exit with 75, but not wait for ever if one rank dies.
launcher=(srun --mpi=pmix --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=60)
options=(--threads="${SLURM_CPUS_PER_TASK:-1}" --set output.wall_time=23:55:00)
# The seconds in --signal above.
warning=300
requeue=no

cd "$workdir" || exit 1
# One task's plain job number also stands for its whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}

# After `sbatch --time=5` the warning is due at once. Such a job goes by its own clock.
if [[ $(squeue -h -j "$job" -o %L) =~ ^([0-9]+):([0-9]+)$ ]]; then
    left=$((10#${BASH_REMATCH[1]} * 60 + 10#${BASH_REMATCH[2]}))
    if ((left < 2 * warning)); then
        echo "Only $left s are left, so this job ignores SIGUSR1, and stops within $((left * 5 / 6)) s."
        options+=(--set "output.wall_time=$((left * 5 / 6))s")
        trap : USR1
        warned=no
    fi
fi

# The run writes to this file once it has begun to work.
mkdir -p -- "$directory" && started=$(mktemp -- "$directory/.started.XXXXXX") || exit 1
trap 'rm -f -- "$started"' EXIT
has_started() { grep -qs . -- "$started"; }

"${launcher[@]}" "${program[@]}" run "$config" --resume -o "$directory" \
    --started-file "$started" "${options[@]}" &
ranks=$!

# Only this script is warned. It holds that back during start-up, when SIGUSR1 would kill the
# launcher or a rank.
had_time=yes
while kill -0 "$ranks" 2>/dev/null; do
    if [[ $warned == yes ]]; then
        if has_started; then
            warned=no
            kill -USR1 "$ranks"
        else
            had_time=no
        fi
    fi
    sleep 0.2
done
wait "$ranks"
status=$?
has_started || had_time=no

# 75 means stopped with a checkpoint, and 2 bad input. Any other failure might only happen again.
if ((status == 75)) && [[ $had_time == no ]]; then
    echo "This job was stopped during start-up and made no progress, so it is not requeued." \
        "Submit it again, with a longer --time or wall_time." >&2
elif ((status == 75)) && [[ $requeue == yes ]]; then
    scontrol requeue "$job" || echo "SLURM did not requeue this job. Submit it again to go on." >&2
elif ((status != 0 && status != 2 && status != 75)); then
    echo "The run ended with status $status. If no error is named above, a rank was killed, as for" \
        "lack of memory (raise --mem) or with its node. Submit this script again to go on from" \
        "the last checkpoint in $directory." >&2
fi
exit "$status"
