#!/bin/bash
# One analysis for each line of a list of files. Line N gives results/N-NAME.json:
#
#     ls run*.h5 > files.txt
#     sbatch --array=1-$(wc -l < files.txt) array.sbatch files.txt --series /events/energy
#
# Submit it again after a failure: finished files are skipped, and the others resume.
#SBATCH --job-name=streamq
#SBATCH --cpus-per-task=1
#SBATCH --mem=1G
#SBATCH --time=01:00:00
set -eu

list=$1
shift
file=$(sed -n "${SLURM_ARRAY_TASK_ID}p" "$list")
name=results/$SLURM_ARRAY_TASK_ID-$(basename "$file")

if [ -e "$name.json" ]; then
    echo "$name.json exists. Remove it to analyze $file again"
else
    mkdir -p results
    streamq analyze "$file" "$@" --checkpoint "$name.checkpoint" -o "$name.json"
    rmdir "$name.checkpoint"
fi
