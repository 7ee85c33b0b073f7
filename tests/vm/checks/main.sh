#!/bin/bash
# Runs in the guest: every function named check_* in the files beside this one, in a shell of its
# own that ends at the first command that fails.
exec >/dev/ttyS1 2>&1
stty -F /dev/ttyS1 -onlcr
cd /checks || exit
# shellcheck source=/dev/null
for file in helpers.sh *_checks.sh; do source "$file"; done

passed=0
failed=0
while read -r name; do
  start=$SECONDS
  (
    set -eEuo pipefail
    trap 'echo "${BASH_SOURCE[0]}:$LINENO: $BASH_COMMAND" >&2' ERR
    trap clean_up EXIT
    export SHMQ_DIR=/dev/shm/check
    mkdir -m 1777 "$SHMQ_DIR"
    "$name"
  ) </dev/null >/run/check.log 2>&1
  status=$?
  title=${name#check_}
  if ((status == 0)); then
    echo "ok      ${title//_/ } ($((SECONDS - start)) s)"
    ((++passed))
  else
    echo "FAILED  ${title//_/ }"
    sed 's/^/        /' /run/check.log
    ((++failed))
  fi
done < <(sed -n 's/^\(check_.*\)() {$/\1/p' ./*_checks.sh | grep -E "$(<pattern)")

if ((failed == 0)); then
  echo "All $passed checks passed."
else
  journalctl --no-pager --lines=200 >/dev/ttyS0
  echo "$failed of $((passed + failed)) checks failed."
fi
stty -F /dev/ttyS1 onlcr # waits until the port has sent everything
