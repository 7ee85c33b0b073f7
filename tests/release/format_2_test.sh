#!/usr/bin/env bash
# A program that is statically linked against release 1.1, ./old, shares sized queues and topics of
# format 2 with one on this build, ./new. ctest names one function, and sets $BUILD, $CC and $CXX.
here=$(realpath "$(dirname "$0")")
version=1.1
# shellcheck source=tests/release/programs.sh
source "$here/programs.sh"
export SHMQ_FORMAT_VERSION=2

# for_each_kind FUNCTION ARGUMENT...: both ways, on a sized queue and on a topic.
for_each_kind() {
  both_ways "$1" sized "${@:2}"
  SUBSCRIPTION=pool both_ways "$1" topic "${@:2}"
}

expect_format() {
  [[ $(qtool inspect q --json) =~ \"format_version\":\ *$1 ]] || fail "the queue is not of format $1"
}

messages_pass_both_ways() {
  for_each_kind stream 0 10000
  for_each_kind stream 0 10000 lend visit
}

# With room for two, both sleep for nearly every message. A sleeper that nobody woke would look again
# only after 100 ms, and would be far from done at the deadline.
each_wakes_the_other() {
  for_each_kind stream 2 2000 sleep sleep
}

# take_over VICTIM SURVIVOR KIND
take_over() {
  "$1" create "$3" 8
  "$1" send 1
  "$1" hold &
  local victim=$!
  await 'loans +1'
  timeout 60 "$2" receive 1 visit >received &
  await 'peers +2 alive.* waiting'
  kill -KILL $victim
  wait $!
  expect_output '1 2' cat received
  expect_output 8 "$2" fill
}

each_recovers_what_the_other_held() { for_each_kind take_over; }

kills_on_either_side_lose_nothing() { for_each_kind outlive 0; }

an_old_program_runs_on_the_new_library() {
  upgrade
  stream ./upgraded ./old sized 0 10000 lend
  expect_format 2
  qtool rm q
  SUBSCRIPTION=pool stream ./old ./upgraded topic 0 10000
  qtool rm q
  unset SHMQ_FORMAT_VERSION
  stream ./upgraded ./new sized 0 10000 lend visit
  expect_format 3
  qtool rm q
  SUBSCRIPTION=pool outlive ./upgraded ./new topic 0
  expect_format 3
}

an_old_program_refuses_format_3() {
  unset SHMQ_FORMAT_VERSION
  refuses_sized_queues_and_topics
}

"$1"
