#!/bin/sh
# Usage: status.sh ID. Prints running, success or failed.
#
# Only an exit status of 0 is a success. The job records its status itself (see submit.sh), so no
# accounting database is needed, and a job that leaves the queue without one has failed. A job on
# hold would wait for ever, so it is cancelled. A scheduler that does not answer is asked again.
set -u
. "$(dirname "$0")/scheduler.sh"
export LC_ALL=C
id=$1 state=running

case $scheduler in
pbs)
    case $(qstat -f "$id" 2>&1) in
    *"Unknown Job Id"* | *"Job has finished"* | *"job_state = "[FC]*) state=failed ;;
    *"job_state = H"*) state=held ;;
    esac
    ;;
sge)
    case $(qstat -j "$id" 2>&1) in
    *"do not exist"*) state=failed ;;
    *"error reason"*) state=held ;;
    *) qstat 2>&1 | grep -Eq "^ *$id .* hR?qw? " && state=held ;; # Only the list shows a hold.
    esac
    ;;
lsf)
    case $(bjobs -noheader -o stat "$id" 2>&1) in
    DONE*) state=success ;;
    EXIT* | ZOMBI* | *"is not found"*) state=failed ;;
    PSUSP*) state=held ;;
    esac
    ;;
slurm)
    reply=$(on_cluster "$id" squeue --noheader --states all --format "%T %r" --jobs 2>&1) ||
        reply="Error: $reply"
    case $(echo "$reply" | grep -v ^CLUSTER:) in
    COMPLETED*) state=success ;;
    "" | *"Invalid job id"* | BOOT_FAIL* | CANCELLED* | DEADLINE* | FAILED*) state=failed ;;
    NODE_FAIL* | OUT_OF_MEMORY* | PREEMPTED* | TIMEOUT*) state=failed ;;
    PENDING*[Hh]eld* | REQUEUE_HOLD* | RESV_DEL_HOLD* | SPECIAL_EXIT*) state=held ;;
    esac
    ;;
esac

# The record is read last, since the job may have ended a moment ago.
if recorded=$(cat "$ledger/$id.exit" 2>/dev/null); then
    case $recorded:$state in
    0:*) state=success ;;
    ?*:* | :success) state=failed ;;
    esac
fi

if [ $state = held ]; then
    echo "Job $id is on hold or in an error state, so it is cancelled." >&2
    "$(dirname "$0")/cancel.sh" "$id" >&2
    state=failed
elif [ $state != running ]; then
    rm -f "$ledger/queued/$id"
fi
echo $state
