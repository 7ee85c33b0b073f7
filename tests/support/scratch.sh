# shellcheck shell=bash
# For tests in shell. Source it: it enters a scratch folder and sets $SHMQ_DIR, and both go at exit.
# $source is the top of the checkout.

set -euo pipefail
source=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
scratch=$(mktemp -d)
queues=$(mktemp -d /dev/shm/test-shmq-XXXXXX)
export source SHMQ_DIR=$queues
trap 'rm -rf "$scratch" "$queues"' EXIT
cd "$scratch"

fail() {
  printf 'FAILED: %s\n' "$*" >&2
  exit 1
}

# The test needs SKIP_RETURN_CODE 77.
skip_without() {
  local program
  for program; do
    if ! command -v "$program" >/dev/null; then
      echo "Skipped: $program is not installed."
      exit 77
    fi
  done
}

# expect_output TEXT COMMAND...
expect_output() {
  local expected=$1 actual
  shift
  actual=$("$@") || fail "$* ended with status $?"
  [[ $actual == "$expected" ]] || fail "$* printed '$actual', not '$expected'"
}

# expect_failure PART COMMAND...: it must fail, and say PART.
expect_failure() {
  local part=$1 actual
  shift
  if actual=$("$@" 2>&1); then fail "$* succeeded, and should have said '$part'"; fi
  [[ $actual == *"$part"* ]] || fail "$* did not say '$part', but: $actual"
}
