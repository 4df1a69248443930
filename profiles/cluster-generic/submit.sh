#!/bin/sh
# Usage: submit.sh JOBSCRIPT. Submits one job, and prints its id.
set -euf
. "$(dirname "$0")/scheduler.sh"

# Snakemake lists the job's needs as JSON, in a comment of the script.
original=$1
need() { sed -n "s/^# properties = .*\"$1\": \([0-9][0-9]*\).*/\1/p" "$original"; }
threads=$(need threads) megabytes=$(need mem_mb) minutes=$(need runtime)
clock=$(printf %d:%02d:00 $((minutes / 60)) $((minutes % 60)))
flags=${ERGOSDE_SUBMIT_FLAGS-}
logs=.snakemake/cluster_logs
mkdir -p $logs
[ -n "${SNAKEMAKE_CLUSTER_SIDECAR_VARS-}" ] || mkdir -p "$ledger/queued"

# The job is wrapped so that it records its exit status. The record is made here, empty: NFS may
# hide a file that a node has just created, but not what a node has written to an existing one.
script=$(mktemp "$PWD/$ledger/job.XXXXXX")
: >"$script.exit"
{
    sed -n '/^[^#]/q; p' "$original"
    echo "("
    sed -n '/^[^#]/,$p' "$original"
    printf '\n)\nstatus=$?\necho $status >%s\nexit $status\n' \
        "'$(printf %s "$script.exit" | sed "s/'/'\\\\''/g")'"
} >"$script"
chmod +x "$script"

submit() {
    case $scheduler in
    pbs)
        qsub -N ergosde -V -j oe -o $logs/ -l "select=1:ncpus=$threads:mem=${megabytes}mb" \
            -l "walltime=$clock" $flags "$script"
        ;;
    sge)
        # Every job has one thread, so none needs a parallel environment. h_vmem would count
        # address space, of which Python's libraries reserve far more than they use.
        qsub -terse -N ergosde -V -cwd -S /bin/sh -j y -o $logs/ \
            -l "mem_free=${megabytes}M,h_rt=$clock" $flags "$script"
        ;;
    lsf)
        bsub -J ergosde -o $logs/%J.log -n "$threads" -W "$minutes" -M "${megabytes}MB" \
            -R "span[hosts=1] rusage[mem=${megabytes}MB]" $flags <"$script" |
            sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
        ;;
    slurm)
        sbatch --parsable --job-name ergosde --output $logs/%j.log --cpus-per-task "$threads" \
            --mem "$megabytes" --time "$minutes" $flags "$script"
        ;;
    esac
}

# A subshell outlives Ctrl-C, so that no job reaches the queue unrecorded.
(
    trap '' INT
    id=$(submit)
    [ -n "$id" ] || exit 1
    if ! { ln -sf "$script.exit" "$ledger/$id.exit" && touch "$ledger/queued/$id"; }; then
        "$(dirname "$0")/cancel.sh" "$id" >&2
        exit 1
    fi
    echo "$id"
) || exit
