#!/bin/bash
# The kill sweep on all CPUs, with its count of kill points.
# Usage: tests/kill/sweep.sh KILL_TEST [full|states] [ALGORITHM...]
set -euo pipefail

program=${1:?Give the path of kill_test, such as build/bin/kill_test.}
export SHMQ_KILL_SWEEP=${2:-full}
shift $(($# < 2 ? $# : 2))
prefix=All/KillSweep.NothingIsLostWhereverAPeerDiesOrPauses/

algorithms=("${@//-/_}")
if ((${#algorithms[@]} == 0)); then
  mapfile -t algorithms < <("$program" --gtest_list_tests --gtest_filter="$prefix*" |
    sed -n 's|^  [A-Za-z]*/\([a-z0-9_]*\).*|\1|p')
fi

logs=$(mktemp -d)
trap 'rm -rf "$logs"' EXIT

sweep_one() {
  if "$program" --gtest_filter="$prefix$1" >"$logs/$1" 2>&1 && grep -q '^kill points' "$logs/$1"; then
    printf '%-12s %s\n' "$1" "$(grep '^kill points' "$logs/$1")"
  else
    cat "$logs/$1" >&2
    echo "$1: the sweep failed, or did not run." >&2
    return 1
  fi
}
export -f sweep_one
export program prefix logs

# shellcheck disable=SC2016 # the inner shell expands it
printf '%s\n' "${algorithms[@]}" | xargs -P "$(nproc)" -n 1 bash -c 'sweep_one "$1"' sweep
awk '/^kill points/ { at += $3; of += $5; kills += $7; pauses += $9 }
  END { printf "%-12s kill points: %d of %d; kills: %d; pauses: %d; faults: 0\n",
               "all", at, of, kills, pauses }' "$logs"/*
