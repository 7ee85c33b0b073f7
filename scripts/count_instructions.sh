#!/usr/bin/env bash
# count_instructions.sh [ALGORITHM...]: the instructions that each call takes for a 64-byte message
# when it need not wait, as callgrind counts them. Unlike times, they are the same in every run.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

need build profile
configure -DSHMQ_BUILD_TOOLS=ON
compile shmq-calls

SHMQ_DIR=$(mktemp -d /dev/shm/count-shmq-XXXXXX)
export SHMQ_DIR
trap 'rm -rf "$SHMQ_DIR"' EXIT
profiles=$build/callgrind
mkdir -p "$profiles"

calls=(send receive reserve commit acquire ack send_batch acquire_batch ack_batch)
row() { printf '%-12s %7s %7s %7s %7s %7s %7s %10s %13s %9s\n' "$@"; }

if (($# == 0)); then set -- log scq vyukov spsc; fi
say "Instructions for each message; batches have 32"
row algorithm "${calls[@]}"
for algorithm; do
  [[ $algorithm =~ ^[a-z-]+$ ]] || fail "that is not an algorithm. qtool algorithms lists them."
  profile=$profiles/$algorithm.out
  messages=$(valgrind --quiet --tool=callgrind --callgrind-out-file="$profile" \
    "$build/bin/shmq-calls" "$algorithm")
  totals=$(callgrind_annotate --inclusive=yes --threshold=100 --auto=no "$profile" | tr -d ,)
  counts=()
  for call in "${calls[@]}"; do
    # The first line for a function is its largest, which has what was inlined into it.
    total=$(awk -v name=":shmq_$call( |$)" '$0 ~ name { print $1; exit }' <<<"$totals")
    [[ $total ]] || fail "callgrind did not see shmq_$call. Its profile is $profile."
    counts+=("$(((total + messages / 2) / messages))")
  done
  row "$algorithm" "${counts[@]}"
done
say "For where they go: callgrind_annotate $profiles/ALGORITHM.out"
