#!/bin/sh
# A job that does the harm that its message names, and passes any other message on.
# It fails while /run/broken exists.
[ ! -e /run/broken ] || exit 1
message=$(cat)
case $message in
  kill-the-worker) kill -KILL "$PPID" ;;
  use-all-memory) exec tail /dev/zero ;;
  *) echo "$message" ;;
esac
