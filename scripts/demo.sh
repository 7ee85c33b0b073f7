#!/usr/bin/env bash
# demo.sh [FILE]: a producer and two consumers move the lines of a text file through a queue.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

(($# <= 1)) || fail "it takes one file at most. Usage: ./run demo [FILE]"
text=$(users_path "${1:-/usr/share/dict/words}")
if [[ -f $text && -r $text ]]; then
  need build
elif (($# == 0)); then
  need build words
  if [[ ! -r $text ]]; then text=$PWD/README.md; fi
else
  fail "$text is not a file that you can read. Name a text file, or none to use the word list."
fi
configure -DSHMQ_BUILD_TOOLS=ON
compile qtool
PATH=$build/bin:$PATH

scratch=$(mktemp -d)
queues=$(mktemp -d /dev/shm/demo-shmq-XXXXXX)
export SHMQ_DIR=$queues
clean_up() {
  jobs -pr | xargs --no-run-if-empty kill || true
  wait
  rm -rf "$scratch" "$queues"
}
trap clean_up EXIT

show() { printf '$ %s\n' "$*" >&2; }
run() {
  show "$@"
  "$@"
}

say "A queue, and two consumers that wait on it"
run qtool create lines --capacity 256 --max-message 64KiB
consumers=()
for copy in first second; do
  show "qtool recv lines > $copy &"
  qtool recv lines >"$scratch/$copy" &
  consumers+=($!)
done
until [[ $(qtool inspect lines --json) =~ \"live_peers\":\ *2 ]]; do
  kill -0 "${consumers[@]}" || fail "a consumer ended early, with the error above."
  sleep 0.02
done

say "A producer sends each line of a file as a message"
run qtool send lines "$text"
run qtool inspect lines
run qtool shutdown lines
for consumer in "${consumers[@]}"; do wait "$consumer"; done

export LC_ALL=C
cmp -s <(sort "$text") <(sort "$scratch/first" "$scratch/second") ||
  fail "the lines received differ from those sent. That is a bug in shmq: please report it."
say "Every line arrived once: $(wc -l <"$scratch/first") at one consumer," \
  "$(wc -l <"$scratch/second") at the other"
run qtool rm lines

say "Throughput and round trip between two processes, beside a pipe's"
run qtool bench --algorithm scq,vyukov --against pipe

say "Next: $build/bin/qtool --help, the programs in examples/, or ./run test"
