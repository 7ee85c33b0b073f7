#!/usr/bin/env bash
# Checks recovery.pml exhaustively with Spin, and then copies of it with one bug each.
# The argument is the most deaths in one run: 2 unless given.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"
source scripts/packages.sh

need build verify
model=$PWD/tests/model/recovery.pml
deaths=${1:-2}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# search FILE OPTIMISATION [DEFINITION...]: leaves the verifier's report in report.txt.
search() {
  spin -DDEATHS="$deaths" "${@:3}" -a "$1" >/dev/null
  cc "$2" -w -DSAFETY -DNOFAIR -DNOREDUCE -DMEMLIM=4096 -o pan pan.c
  ./pan -n -w23 >report.txt || true
}

# prove DESCRIPTION OPTIMISATION [DEFINITION...]
prove() {
  cp "$model" right.pml
  search right.pml "${@:2}"
  if ! grep -q 'errors: 0' report.txt || grep -qE 'not completed|too small|MEMLIM' report.txt; then
    [[ ! -f right.pml.trail ]] || spin -DDEATHS="$deaths" "${@:3}" -t -p right.pml >&2
    cat report.txt >&2
    fail "Spin found an error, or could not finish its search: $1."
  fi
  echo "No errors in $1, with up to $deaths deaths:$(grep -o ' [0-9.e+]* states' report.txt | head -1)."
}

# plant DESCRIPTION RIGHT WRONG [DEFINITION...]
plant() {
  local text
  text=$(<"$model")
  printf '%s\n' "${text/"$2"/"$3"}" >planted.pml
  search planted.pml -O0 "${@:4}"
  grep -q '^pan:1: assertion violated' report.txt || fail "Spin missed a planted bug: $1."
  echo "Caught the planted bug: $1."
}

prove "today's protocol" -O1
deaths=0 prove "release 1.0 while membarrier() works" -O0 -DPLAIN_START -DMEMBARRIER
deaths=0 plant "release 1.0 when membarrier() does nothing" '' '' -DPLAIN_START
plant "the order of the messages is not saved" 'planned = true' 'planned = false'
plant "a stopped peer is taken for dead" 'i = 0; ok = false }; break' 'i = 0; ok = true }; break'
plant "the gate does not count turns" 'turn++;' ''
