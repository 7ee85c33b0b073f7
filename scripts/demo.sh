#!/usr/bin/env bash
# demo.sh [FILE]: moves a file between two processes through a sized queue, then races that queue.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

(($# <= 1)) || fail "it takes one file at most. Usage: ./run demo [FILE]"
file=$(users_path "${1:-/usr/share/dict/words}")
if [[ -f $file && -r $file ]]; then
  need build
elif (($# == 0)); then
  need build words
  if [[ ! -r $file ]]; then file=$PWD/README.md; fi
else
  fail "$file is not a file that you can read. Name a file, or none to use the word list."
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

# A text goes line by line, and anything else as one message. Either may take half of the queue.
framing=whole messages=1
if [[ $(tail -c 1 "$file" | od -An -tx1) == ' 0a' ]]; then
  framing=lines messages=$(wc -l <"$file")
fi
bytes=$(wc -c <"$file")
longest=$bytes
if [[ $framing == lines ]]; then
  # With every other byte a letter, wc's widths are lengths.
  longest=$(LC_ALL=C tr -c '\n' x <"$file" | wc -L)
fi
mebibytes=$((longest < 8 << 20 ? 16 : (longest >> 19) + 1))

say "A sized queue, in which each message takes only the room that it needs"
run qtool create file --size "${mebibytes}MiB"

say "One process sends the file ($bytes bytes, messages: $messages), and another receives it"
show "qtool recv file --sole --framing $framing --count $messages > copy &"
qtool recv file --sole --framing "$framing" --count "$messages" >"$scratch/copy" &
consumer=$!
run qtool send file --sole --framing "$framing" --timeout 1m "$file"
wait "$consumer"
cmp -s "$file" "$scratch/copy" ||
  fail "the copy differs from the file. That is a bug in shmq: please report it."
say "The copy is identical"
run qtool inspect file

say "The same queue in a race between two processes"
run qtool bench file --sole --poll --against pipe,unix-socket,boost --rounds 3 --duration 50ms
run qtool rm file

say "Next: $build/bin/qtool --help, the programs in examples/, or ./run test"
