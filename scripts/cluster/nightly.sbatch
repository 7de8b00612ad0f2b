#!/bin/bash
# A monitor that runs now, and then every night. Submit it from a shared folder:
#
#     sbatch --account=physics --mem=1G --mail-user=shift@example.org nightly.sbatch \
#         gain.summary 'runs/*.h5' -s /events/energy --time time --stale-after 36h
#
# Give --mem or --mem-per-cpu there. Were either in this script, Slurm would refuse the other.
#
# The job fails with code 3 on a new alert. Slurm's own mail says only that, so this script mails
# the report too, where the node has `mail`. The report is always in the job's --output.
# To end the series: scancel --name=streamq-nightly
#
# Where the cluster has scrontab, it can stand in for this script. It ignores your environment, so
# give the full path that `command -v streamq` prints. Enter with `scrontab -e`:
#
#     #SCRON --account=physics --time=01:00:00 --mem=1G --cpus-per-task=2
#     #SCRON --chdir=/shared/folder --mail-type=FAIL --mail-user=shift@example.org
#     #SCRON --output=streamq-nightly.log --open-mode=append
#     0 2 * * * /shared/venv/bin/streamq monitor gain.summary 'runs/*.h5' --stale-after 36h --fail-on-alert new
#
#SBATCH --job-name=streamq-nightly
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
#SBATCH --output=streamq-nightly.log
#SBATCH --open-mode=append
#SBATCH --mail-type=FAIL
set -u

queued=.streamq-nightly.queued  # the jobs that have submitted their successor
options=(--begin="$(date -d tomorrow +%F)T02:00" --job-name="${SLURM_JOB_NAME:-streamq-nightly}")
record=$(timeout 30 scontrol show job "${SLURM_JOB_ID:-}")

# keep OPTION FIELD [VALUE]: pass on an option, from the environment or else from the job's record.
keep() {
    local value=${3:-}
    [[ -z $value && $record =~ (^|[[:space:]])$2=([^[:space:]]+) ]] && value=${BASH_REMATCH[2]}
    [[ -z $value || $value == "(null)" || $value == 0 ]] || options+=("--$1=$value")
}

# log_of FIELD: the job's output or error file. Only squeue leaves a pattern such as %j as it was.
log_of() {
    timeout 30 squeue --noheader --jobs="${SLURM_JOB_ID:-}" --Format="$1:0" 2> /dev/null | grep . ||
        sed -n "s/^ *$1=//p" <<< "$record"
}

submit_successor() {
    # sbatch hands no option on to a job that a job submits.
    keep account Account "${SLURM_JOB_ACCOUNT:-}"
    keep partition Partition "${SLURM_JOB_PARTITION:-}"
    keep qos QOS "${SLURM_JOB_QOS:-}"
    keep mail-user MailUser
    keep mail-type MailType
    keep time TimeLimit
    keep reservation Reservation "${SLURM_JOB_RESERVATION:-}"
    keep constraint Features
    keep nodelist ReqNodeList
    keep exclude ExcNodeList
    keep output StdOut "$(log_of StdOut)"
    keep error StdErr "$(log_of StdErr)"
    if [[ -n ${SLURM_MEM_PER_CPU:-} || $record == *MinMemoryCPU=* ]]; then
        keep mem-per-cpu MinMemoryCPU "${SLURM_MEM_PER_CPU:-}"
    else
        keep mem MinMemoryNode "${SLURM_MEM_PER_NODE:-}"
    fi
    keep cpus-per-task CPUs/Task "${SLURM_CPUS_PER_TASK:-}"
    sbatch "${options[@]}" "$0" "$@" || return  # $0 is Slurm's copy of this script
    echo "${SLURM_JOB_ID:-}" >> "$queued" || true
}

# Tomorrow's job comes first, so that no failure here can end the series. A job that is killed
# loses nothing: the next one adds the same files. A requeued job starts again from the top.
failure=0
if ! { (( ${SLURM_RESTART_COUNT:-0} )) && grep -sqx "${SLURM_JOB_ID:-}" "$queued"; }; then
    submit_successor "$@" || failure=4
fi

# The report reaches the log as it is printed, since streamq then takes its alerts as delivered.
report=$(mktemp)
trap 'rm -f "$report"' EXIT
streamq monitor --fail-on-alert new "$@" 2>&1 | tee "$report"
code=${PIPESTATUS[0]}
if (( code )) && [[ $record =~ MailUser=([^-[:space:]][^[:space:]]*) ]] && command -v mail > /dev/null; then
    crew=${BASH_REMATCH[1]}
    subject=$(grep -m 1 -E '^([0-9,]+|No) new alert' "$report" || echo "exit code $code")
    timeout 60 mail -s "streamq: $subject" "$crew" < "$report"
fi
if (( failure )); then
    echo "sbatch failed, so no job will run tomorrow. Submit this script again" >&2
fi
exit $(( code ? code : failure ))
