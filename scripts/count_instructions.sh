#!/usr/bin/env bash
# count_instructions.sh [ALGORITHM...]: the instructions that each call takes for a 64-byte message
# when it need not wait, as callgrind counts them. Unlike times, they are the same in every run.
# log-sole is the log with sole ends.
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
row() { printf '%-12s %7s %7s %7s %7s %7s %7s %10s %13s %9s %7s\n' "$@"; }

# count PROFILE ARGUMENTS CALL...: runs shmq-calls, and adds each call's instructions to `counts`.
count() {
  local profile=$profiles/$1.out arguments messages totals call total
  read -ra arguments <<<"$2"
  messages=$(valgrind --quiet --tool=callgrind --callgrind-out-file="$profile" \
    "$build/bin/shmq-calls" "${arguments[@]}")
  totals=$(callgrind_annotate --inclusive=yes --threshold=100 --auto=no "$profile" | tr -d ,)
  for call in "${@:3}"; do
    # The first line for a function is its largest, which has what was inlined into it.
    total=$(awk -v name=":shmq_$call( |$)" '$0 ~ name { print $1; exit }' <<<"$totals")
    [[ $total ]] || fail "callgrind did not see shmq_$call. Its profile is $profile."
    counts+=("$(((total + messages / 2) / messages))")
  done
}

if (($# == 0)); then set -- log-sole log scq vyukov spsc; fi
say "Instructions for each message; batches have 32, and polls 256"
row algorithm "${calls[@]}" poll
for algorithm; do
  [[ $algorithm =~ ^[a-z-]+$ ]] || fail "that is not an algorithm. qtool algorithms lists them."
  counts=()
  count "$algorithm" "$algorithm" "${calls[@]}"
  count "$algorithm-poll" "$algorithm poll" poll
  row "$algorithm" "${counts[@]}"
done
say "For where they go: callgrind_annotate $profiles/ALGORITHM.out, or ALGORITHM-poll.out"
