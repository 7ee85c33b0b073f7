# shellcheck shell=bash
# shellcheck disable=SC2154 # helpers.sh sets peer
# The log with NUMA placement and huge pages.

# round_trip QUEUE [OPTION...]: a real file of more than a megabyte, and many short messages.
round_trip() {
  qtool send "$1" --framing whole /bin/bash
  qtool recv "$@" --framing whole --count 1 | cmp - /bin/bash
  seq 10000 | qtool send "$1"
  qtool recv "$@" --drain | cmp - <(seq 10000)
  qtool check "$1"
}

check_a_sized_queue_lands_on_the_node_asked_for() {
  local node
  for node in 0 1; do
    taskset -c $((1 - node)) qtool create "on$node" --size 4M --numa $node
    round_trip "on$node"
    shows "on$node" "pages +[4-7](.[0-9])? MiB on node $node"$'\n'
    attach "on$node"
    matches "$(pages_of_peer)" "^N$node=[0-9]+ kernelpagesize_kB=4$"
    equal "$(run_on_queue_node "on$node")" $node
  done
  qtool create split --size 4M --numa interleave
  shows split 'pages +[23](.[0-9])? MiB on node 0, [23](.[0-9])? MiB on node 1'
}

check_a_sized_queue_grows_on_the_node_asked_for() {
  qtool create grown --size 256M --grow --numa 1
  # Twice: the second time it takes pages that it has given back.
  for _ in 1 2; do
    head -c 40M /dev/zero | taskset -c 0 qtool send grown --framing whole
    shows grown 'pages +[4-9][0-9](.[0-9])? MiB on node 1'$'\n'
    equal "$(qtool recv grown --drain --framing whole | wc -c)" $((40 << 20))
  done
}

check_a_sized_queue_and_a_topic_work_on_huge_pages() {
  taskset -c 0 qtool create big --size 4M --huge-pages --numa 1
  round_trip big
  shows big 'in huge pages of 2 MiB.*pages +[68] MiB on node 1'$'\n'
  attach big
  matches "$(pages_of_peer)" '^N1=[1-4] kernelpagesize_kB=2048$'
  qtool create frames --size 4M --topic --max-subscriptions 2 --huge-pages --numa 0
  qtool subscribe frames recorder
  round_trip frames --subscription recorder
  qtool rm big frames
  wait "$peer" || true
  no_huge_page_is_left_taken
}

check_a_sized_queue_that_lacks_huge_pages_is_refused() {
  refused 'needs .* of huge pages' qtool create large --size 64M --huge-pages
  no_huge_page_is_left_taken
}

check_a_sized_queue_that_cannot_grow_is_full_and_kills_nobody() {
  local status=0
  mkdir "$SHMQ_DIR/small"
  mount -t tmpfs -o size=8M none "$SHMQ_DIR/small"
  qtool create grown --size 64M --grow --dir "$SHMQ_DIR/small"
  head -c 20M /dev/zero |
    qtool send grown --framing whole --timeout 100ms --dir "$SHMQ_DIR/small" || status=$?
  SHMQ_DIR=$SHMQ_DIR/small round_trip grown
  umount "$SHMQ_DIR/small"
  equal $status 3
}
