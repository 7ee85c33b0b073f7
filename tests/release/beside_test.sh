#!/usr/bin/env bash
# A program that is statically linked against release 1.0, ./old, on one queue with the same program
# on this build, ./new. ctest names one function, and sets $BUILD, $CC and $CXX.
here=$(realpath "$(dirname "$0")")
version=1.0
# shellcheck source=tests/release/programs.sh
source "$here/programs.sh"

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
  upgrade
  stream ./upgraded ./old scq 64 10000
  qtool rm q
  stream ./old ./upgraded vyukov 64 10000
}

an_old_program_refuses_a_log() {
  refuses_sized_queues_and_topics
  is_refused --algorithm log --capacity 8
}

"$1"
