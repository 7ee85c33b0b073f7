#!/bin/sh
# A job that does the harm that its message names, and passes any other message on.
message=$(cat)
case $message in
  fail) exit 1 ;;
  kill-the-worker) kill -KILL "$PPID" ;;
  use-all-memory) exec tail /dev/zero ;;
  *) echo "$message" ;;
esac
