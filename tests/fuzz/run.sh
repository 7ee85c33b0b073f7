#!/usr/bin/env bash
# Feeds damaged segments to the library, under ASan and UBSan.
#   tests/fuzz/run.sh           a fixed number of inputs from a fixed seed
#   tests/fuzz/run.sh SECONDS   new inputs for that long, building on those of earlier long runs
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"
source scripts/packages.sh

seconds=${1:-}
[[ $seconds =~ ^([1-9][0-9]*)?$ ]] || fail "\"$seconds\" is not a number of seconds. Give one, such as 600."

need build fuzz
build=$build/fuzz
CC=$(llvm_tool clang) CXX=$(llvm_tool clang++) \
  cmake -S tests/fuzz/sanitized -B "$build" --log-level=WARNING >/dev/null
compile segment_fuzzer

SHMQ_DIR=$(mktemp -d /dev/shm/fuzz-shmq-XXXXXX)
export SHMQ_DIR
trap 'rm -rf "$SHMQ_DIR"' EXIT

options=(-max_len=256 -len_control=0 -timeout=30 -print_final_stats=1 -artifact_prefix="$build/")
if [[ $seconds ]]; then
  mkdir -p "$build/corpus"
  options+=(-max_total_time="$seconds" "$build/corpus")
else
  options+=(-seed=1 -runs=10000)
fi
say "Fuzzing"
# Without the line for each new input, and the dictionary at the end.
"$build/segment_fuzzer" "${options[@]}" 2>&1 | sed -uE '/^(#[0-9]+\s+(NEW|REDUCE)|\s+NEW_FUNC|"|######)/d' ||
  fail "the fuzzer found a bug. To see it again, run $build/segment_fuzzer on the file named above."
