#!/bin/bash
# A monitor that runs now, and then every night. Submit it from a shared folder:
#
#     sbatch nightly.sbatch gain.summary 'runs/*.h5' -s /events/energy \
#         --time time --report gain.html
#
# The job fails with code 3 when something has changed, and Slurm then sends its mail.
# To end the series: scancel --name=streamq-nightly
#SBATCH --job-name=streamq-nightly
#SBATCH --cpus-per-task=2
#SBATCH --mem=1G
#SBATCH --time=01:00:00
#SBATCH --output=streamq-nightly.log
#SBATCH --open-mode=append
#SBATCH --mail-type=FAIL
set -u

# Tomorrow's job comes first, so that no failure here can end the series. $0 is Slurm's copy of
# this script. A job that is killed loses nothing: the next one adds the same files.
sbatch --begin="$(date -d tomorrow +%F)T02:00" --job-name="$SLURM_JOB_NAME" "$0" "$@"

exec streamq monitor "$@" --fail-on-change
