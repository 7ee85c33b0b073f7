#!/bin/bash
# The kill sweep on all CPUs, with its count of kill points. "log" includes sized queues and topics.
# Usage: tests/kill/sweep.sh KILL_TEST [full|states] [ALGORITHM...]
set -euo pipefail

program=${1:?Give the path of kill_test, such as build/bin/kill_test.}
export SHMQ_KILL_SWEEP=${2:-full}
shift $(($# < 2 ? $# : 2))
test=NothingIsLostWhereverAPeerDiesOrPauses

list_tests() {
  "$program" --gtest_list_tests --gtest_filter="$1" | awk '/^[^ ]/ { suite = $1 } /^ / { print suite $1 }'
}

tests=()
if (($# == 0)); then set -- '*'; fi
for algorithm in "$@"; do
  filter=All/KillSweep.$test/${algorithm//-/_}
  if [[ $algorithm == log || $algorithm == '*' ]]; then filter+=":*/LogSweep.*"; fi
  mapfile -t found < <(list_tests "$filter")
  if ((${#found[@]} == 0)); then
    echo "There is no algorithm \"$algorithm\". Choose from \`qtool algorithms\`." >&2
    exit 2
  fi
  tests+=("${found[@]}")
done

logs=$(mktemp -d)
trap 'rm -rf "$logs"' EXIT

sweep_one() {
  local name=${1%%/*}/${1##*/}
  name=${name#All/}
  local log=$logs/${name//\//.}
  if "$program" --gtest_filter="$1" >"$log" 2>&1 && grep -q '^kill points' "$log"; then
    printf '%-32s %s\n' "$name" "$(grep '^kill points' "$log")"
  else
    cat "$log" >&2
    echo "$name: the sweep failed, or did not run." >&2
    return 1
  fi
}
export -f sweep_one
export program logs

# shellcheck disable=SC2016 # the inner shell expands it
printf '%s\n' "${tests[@]}" | xargs -P "$(nproc)" -n 1 bash -c 'sweep_one "$1"' sweep
awk '/^kill points/ { at += $3; of += $5; kills += $7; pauses += $9 }
  END { printf "%-32s kill points: %d of %d; kills: %d; pauses: %d; faults: 0\n",
               "all", at, of, kills, pauses }' "$logs"/*
