# shellcheck shell=bash
# Builds peer.c twice: ./old is linked statically against release $version, and ./new runs on this
# build. Needs $here, the folder of this file.
# shellcheck disable=SC2154 # the test and the files below set these
# shellcheck source=tests/support/scratch.sh
source "$here/../support/scratch.sh"
# shellcheck source=tests/release/release.sh
source "$here/release.sh"
PATH=$BUILD/bin:$PATH
unset LD_LIBRARY_PATH
trap 'jobs -p | xargs -r kill -KILL; rm -rf "$scratch" "$queues"' EXIT

use_release "$version"
"$CC" "$here/peer.c" -I"$release/source/include" "$release/build/lib/libshmq.a" -lstdc++ -lm \
  -lnuma -pthread -o old
"$CC" -DHAS_POLL "$here/peer.c" -I"$source/include" -L"$BUILD/lib" -Wl,-rpath,"$BUILD/lib" -lshmq \
  -o new
[[ $(readelf -d old) != *libshmq* ]] || fail "./old is not linked statically"

# both_ways FUNCTION ARGUMENT...: calls it with the two programs before the arguments, in each order.
both_ways() {
  local order
  for order in './old ./new' './new ./old'; do
    echo "$1 $order ${*:2}"
    qtool rm --if-exists q
    "$1" "${order% *}" "${order#* }" "${@:2}"
  done
}

# await PATTERN: until `qtool inspect`, which repairs nothing, matches.
await() {
  local deadline=$((SECONDS + 30))
  until [[ $(qtool inspect q) =~ $1 ]]; do
    ((SECONDS < deadline)) || fail "never saw '$1' in: $(qtool inspect q)"
    sleep 0.01
  done
}

# stream SENDER RECEIVER KIND AMOUNT COUNT [SENDER'S_WAIT RECEIVER'S_WAIT]
stream() {
  "$1" create "$3" "$4"
  timeout 60 "$2" receive "$5" "${7:-}" >received &
  timeout 60 "$1" send "$5" "${6:-}"
  wait $!
  if [[ $3 == rcqs ]]; then sort -n -o received received; fi
  seq -f '%.0f 1' "$5" | cmp - received
  qtool check q >/dev/null
}

# outlive VICTIM SURVIVOR KIND [AMOUNT]: no victim starts until the survivor has cleared the last away.
outlive() {
  local ledger=$SHMQ_DIR/ledger lifetime status
  rm -f "$ledger"
  "$1" create "$3" "${4:-16}"
  "$2" churn "$ledger" &
  await 'peers +1 alive'
  for lifetime in 307 601 907 1201 1511 1801; do
    status=0
    { "$1" churn "$ledger" $lifetime; } 2>said || status=$?
    ((status == 128 + 9)) || fail "$1 ended with status $status: $(<said)"
    await 'state +open.*peers +1 alive, 0 dead'
  done
  kill -TERM $!
  wait $!
  "$1" audit "$ledger"
}

# ./upgraded is compiled and linked against the release, and runs on this build's library.
upgrade() {
  "$CC" "$here/peer.c" -I"$release/source/include" -L"$release/build/lib" -lshmq -o upgraded
  export LD_LIBRARY_PATH=$BUILD/lib
  [[ $(ldd upgraded) == *"$BUILD/lib/libshmq.so.1"* ]] || fail "it does not load the new library"
}

# is_refused CREATE_OPTIONS...: ./old refuses such a queue, and leaves it as it is.
is_refused() {
  local call
  qtool create q "$@"
  qtool send q <<<kept
  cp "$SHMQ_DIR/shmq.q" before
  for call in 'send 1' 'receive 1' 'create scq 8'; do
    # shellcheck disable=SC2086 # several words
    expect_failure 'SHMQ_UNSUPPORTED: cannot' timeout 60 ./old $call
  done
  cmp before "$SHMQ_DIR/shmq.q"
  expect_output kept qtool recv q --count 1 --timeout 60s
  qtool rm q
}

refuses_sized_queues_and_topics() {
  is_refused --size 64K
  is_refused --size 64M --grow
  is_refused --size 64K --topic --history 1
}
