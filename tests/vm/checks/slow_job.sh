#!/bin/sh
# A job that stays in the middle of its message for as long as /run/hold exists.
touch /dev/shm/job-started
while [ -e /run/hold ]; do sleep 0.2; done
echo "$(cat), $1 $SHMQ_DELIVERIES"
