#!/bin/sh
# Snakemake runs this beside the workflow. It prints the folder of the run's ledger, and cancels the
# jobs that are still queued when Snakemake ends or dies. Snakemake's own list of jobs is empty
# while it polls them, so that Ctrl-C at such a moment would cancel none.
set -u
. "$(dirname "$0")/scheduler.sh"
trap '' INT HUP
trap 'ended=1' TERM

mkdir -p .snakemake
ledger=$(mktemp -d .snakemake/cluster_jobs.XXXXXX) && mkdir "$ledger/queued" || exit
echo "$ledger"
# The pipe stays open: once it is closed, Snakemake reads from it in a loop that fills a core.
exec 3>&1 >&2

ended=
while [ -z "$ended" ] && kill -0 $PPID 2>/dev/null; do sleep 1; done

trap '' TERM
# A submission that is still under way then cannot be recorded, and cancels itself.
mv "$ledger/queued" "$ledger/left"
set -- $(ls "$ledger/left")
[ $# = 0 ] || "$(dirname "$0")/cancel.sh" "$@"
rm -r "$ledger"
