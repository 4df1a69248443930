# For PBS Pro, OpenPBS, Grid Engine, LSF and Slurm. docs/cluster.md is the guide.
# Needs the extra: pip install '.[cluster]'. Two environment variables adapt it to a site:
#   ERGOSDE_SCHEDULER     pbs, sge, lsf or slurm; by default, the one whose commands are installed
#   ERGOSDE_SUBMIT_FLAGS  more flags for each submission, such as "-q short -A my_project"
executor: cluster-generic
cluster-generic-submit-cmd: submit.sh
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: cancel.sh
cluster-generic-sidecar-cmd: watch.sh

# Jobs in the queue at once, and cores for the short jobs that stay on the login node.
jobs: 100
local-cores: 2

# Each rule doubles its memory and time on the second attempt, and triples them on the third.
retries: 2
keep-going: true

# Seconds for which a file written on a node may stay invisible on the login node.
latency-wait: 60

# The scheduler is asked about each job separately.
max-jobs-per-timespan: 10/1s
max-status-checks-per-second: 5
