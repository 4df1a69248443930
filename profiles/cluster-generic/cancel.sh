#!/bin/sh
# Usage: cancel.sh ID...
set -u
. "$(dirname "$0")/scheduler.sh"

case $scheduler:$* in
pbs:* | sge:*) qdel "$@" ;;
lsf:*) bkill "$@" ;;
slurm:*\;*) for id; do on_cluster "$id" scancel || refused=1; done; [ -z "${refused-}" ] ;;
slurm:*) scancel "$@" ;;
esac || exit

for id; do rm -f "$ledger/queued/$id"; done
