# Sets $scheduler and $ledger for the scripts beside this one.
installed() { command -v "$1" >/dev/null; }

# Slurm comes first, since it often ships imitations of the others' commands.
if [ -n "${ERGOSDE_SCHEDULER-}" ]; then scheduler=$ERGOSDE_SCHEDULER
elif installed sbatch; then scheduler=slurm
elif installed bsub; then scheduler=lsf
elif installed qconf; then scheduler=sge
elif installed qsub; then scheduler=pbs
else scheduler=
fi

case $scheduler in
pbs | sge | lsf | slurm) ;;
*)
    echo "No scheduler was recognised. Set ERGOSDE_SCHEDULER to pbs, sge, lsf or slurm." >&2
    exit 2
    ;;
esac

# The record of this run's jobs, in the folder that watch.sh names: ID.exit holds a job's exit
# status once it has one, and queued/ID exists until the job has been seen to end.
ledger=${SNAKEMAKE_CLUSTER_SIDECAR_VARS:-.snakemake/cluster_jobs}

# Usage: on_cluster ID COMMAND... Slurm's ids are NUMBER, or NUMBER;CLUSTER at a site with several.
on_cluster() {
    job=$1
    shift
    case $job in
    *\;*) "$@" "${job%%;*}" --clusters "${job#*;}" ;;
    *) "$@" "$job" ;;
    esac
}
