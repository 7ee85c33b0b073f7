#!/usr/bin/env bash
# A program that is statically linked against release 1.0, ./old, on one queue with the same program
# on this build, ./new. ctest names one function, and sets $BUILD, $CC and $CXX.
here=$(realpath "$(dirname "$0")")
# shellcheck source=tests/support/scratch.sh
source "$here/../support/scratch.sh"
# shellcheck source=tests/release/release.sh
source "$here/release.sh"
PATH=$BUILD/bin:$PATH
unset LD_LIBRARY_PATH
trap 'jobs -p | xargs -r kill -KILL; rm -rf "$scratch" "$queues"' EXIT

build_release
"$CC" -O1 "$here/peer.c" -I"$release/source/include" "$release/build/lib/libshmq.a" -lstdc++ -lm \
  -lnuma -pthread -o old
"$CC" -O1 "$here/peer.c" -I"$source/include" -L"$BUILD/lib" -Wl,-rpath,"$BUILD/lib" -lshmq -o new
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

# stream SENDER RECEIVER ALGORITHM CAPACITY COUNT [SENDER'S_WAIT RECEIVER'S_WAIT]
stream() {
  "$1" create "$3" "$4"
  timeout 60 "$2" receive "$5" "${7:-}" >received &
  timeout 60 "$1" send "$5" "${6:-}"
  wait $!
  if [[ $3 == rcqs ]]; then sort -n -o received received; fi
  seq -f '%.0f 1' "$5" | cmp - received
  qtool check q >/dev/null
}

messages_pass_both_ways() {
  local algorithm
  for algorithm in scq vyukov spsc lanes ncq rcqs ms dglm baskets optimistic two-lock lock \
    locked-list lockstep packed wait-free; do
    both_ways stream $algorithm 64 10000
  done
}

# Through so short a queue, both sleep for nearly every message. A sleeper that nobody woke would look
# again only after 100 ms, and would be far from done at the deadline.
each_wakes_the_other() {
  local algorithm
  for algorithm in scq vyukov; do
    both_ways stream $algorithm 2 4000 sleep sleep
    both_ways stream $algorithm 2 4000 sleep poll
  done
}

# take_over VICTIM SURVIVOR ALGORITHM
take_over() {
  "$1" create "$3" 8
  "$1" send 1
  "$1" hold &
  local victim=$!
  await 'in flight +1.loans +1'
  timeout 60 "$2" receive 1 >received &
  await 'peers +2 alive.* waiting'
  # Several of the survivor's looks for dead peers: it must not take a live one for dead.
  sleep 0.3
  await 'in flight +1.loans +1.*peers +2 alive'
  kill -KILL $victim
  wait $!
  expect_output '1 2' cat received
  expect_output 8 "$2" fill
}

each_recovers_what_the_other_held() {
  both_ways take_over scq
  both_ways take_over vyukov
}

# outlive VICTIM SURVIVOR ALGORITHM: no victim starts until the survivor has cleared the last away.
outlive() {
  local ledger=$SHMQ_DIR/ledger lifetime status
  rm -f "$ledger"
  "$1" create "$3" 16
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

kills_on_either_side_lose_nothing() {
  local algorithm
  for algorithm in scq ms lock vyukov; do both_ways outlive $algorithm; done
}

the_ledger_catches_planted_faults() {
  local ledger=$SHMQ_DIR/ledger
  ./old create scq 16
  # A ledger in which messages 0 and 1 were sent, and 1 has been delivered.
  printf '\2\0\0\0\1\0\0\1\1\0' >"$ledger"
  ./old send 1
  expect_failure '2 sent, 1 lost, 1 duplicated' ./new audit "$ledger"
}

an_old_program_runs_on_the_new_library() {
  "$CC" "$here/peer.c" -I"$release/source/include" -L"$release/build/lib" -lshmq -o upgraded
  export LD_LIBRARY_PATH=$BUILD/lib
  [[ $(ldd upgraded) == *"$BUILD/lib/libshmq.so.1"* ]] || fail "it does not load the new library"
  stream ./upgraded ./old scq 64 10000
  qtool rm q
  stream ./old ./upgraded vyukov 64 10000
}

an_old_program_refuses_a_log() {
  local options call
  for options in '--size 64K' '--size 64M --grow' '--size 64K --topic --history 1' \
    '--algorithm log --capacity 8'; do
    # shellcheck disable=SC2086 # several words
    qtool create q $options
    qtool send q <<<kept
    cp "$SHMQ_DIR/shmq.q" before
    for call in 'send 1' 'receive 1' 'create scq 8'; do
      # shellcheck disable=SC2086 # several words
      expect_failure 'SHMQ_UNSUPPORTED: cannot' timeout 60 ./old $call
    done
    cmp before "$SHMQ_DIR/shmq.q"
    expect_output kept qtool recv q --count 1 --timeout 60s
    qtool rm q
  done
}

"$1"
