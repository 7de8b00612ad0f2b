#!/bin/bash
# One analysis that may outlast the time limit. Submit it from a shared folder:
#
#     sbatch requeue.sbatch 'run*.h5' --series /events/energy -o result.json
#
# A time limit only kills a job. So Slurm is asked to signal this shell (B:) two minutes
# ahead, and the shell stops streamq and requeues the job, which resumes from its checkpoint.
#SBATCH --job-name=streamq
#SBATCH --cpus-per-task=2
#SBATCH --mem=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

most_restarts=50
checkpoint=streamq-checkpoint-$SLURM_JOB_ID # a requeued job keeps its id
out_of_time=

# In the background, because bash runs no trap until a foreground command ends.
streamq analyze "$@" --checkpoint "$checkpoint" &
pid=$!
trap 'out_of_time=yes; kill -USR1 $pid; echo "Near the time limit: stopping streamq"' USR1
wait $pid
status=$?
if [ $out_of_time ]; then # the trap cut the wait short
    trap '' USR1
    wait $pid
    status=$?
fi

# scancel also gives 85, and must not requeue. 138 is a signal before streamq could listen.
if [[ $out_of_time && $status =~ ^(85|138)$ ]] && ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
else
    rmdir "$checkpoint" 2>/dev/null # empty unless there is work to resume
fi
exit $status
