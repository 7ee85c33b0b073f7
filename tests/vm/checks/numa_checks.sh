# shellcheck shell=bash
# shellcheck disable=SC2154 # helpers.sh sets peer

check_pages_land_on_the_node_asked_for() {
  local node
  for node in 0 1; do
    # From the other node's CPU, where the pages would go by default.
    taskset -c $((1 - node)) qtool create "on$node" --numa $node
    attach "on$node"
    matches "$(pages_of_peer)" "^N$node=[0-9]{4} kernelpagesize_kB=4$"
    matches "$(qtool inspect "on$node")" "pages +4.[0-9] MiB on node $node"$'\n'
    equal "$(run_on_queue_node "on$node")" $node
  done
}

check_local_is_the_node_of_the_creator() {
  local node
  for node in 0 1; do
    taskset -c $node qtool create "on$node" --numa local
    matches "$(qtool inspect "on$node")" "numa policy +$node.pages +4.[0-9] MiB on node $node"$'\n'
  done
}

check_interleaved_pages_are_split_evenly() {
  qtool create split --numa interleave
  attach split
  matches "$(pages_of_peer)" '^N0=([0-9]+) N1=([0-9]+) '
  matches $((BASH_REMATCH[1] - BASH_REMATCH[2])) '^-?[01]$'
  shows split 'pages +2.[0-9] MiB on node 0, 2.[0-9] MiB on node 1'
}

check_placement_holds_for_a_creator_that_locks_all_its_memory() {
  taskset -c 0 create_after_mlockall on1 1
  shows on1 'pages +4.[0-9] MiB on node 1'$'\n'
  taskset -c 0 create_after_mlockall split interleave
  shows split 'pages +2.[0-9] MiB on node 0, 2.[0-9] MiB on node 1'
  taskset -c 0 create_after_mlockall huge 1 --huge-pages
  shows huge 'pages +6 MiB on node 1'$'\n'
}

check_a_node_that_does_not_exist_is_refused() {
  refused 'node 2 does not exist.*these nodes: 0, 1\.' qtool create q --numa 2
}

check_placement_keeps_to_the_cpuset() {
  local numa
  refused 'these nodes: 1\.' in_cgroup cpuset.mems 1 qtool create q --numa 0
  for numa in interleave local; do
    in_cgroup cpuset.mems 1 taskset -c 0 qtool create $numa --numa $numa
    shows $numa 'pages +4.[0-9] MiB on node 1'$'\n'
  done
}

check_a_short_node_or_cgroup_is_an_error_and_wakes_no_oom_killer() {
  local large=(qtool create large --capacity 512 --max-message 1MiB)
  mount -o remount,size=2G /dev/shm
  refused 'needs 512.* NUMA node 1 has [0-9.]+ MiB' "${large[@]}" --numa 1
  refused 'needs 512.* NUMA node 0 has [0-9.]+ MiB' in_cgroup cpuset.mems 0 "${large[@]}"
  refused 'needs 512.* cgroup "/check-[0-9]+" has [0-9.]+ MiB' in_cgroup memory.max 32M "${large[@]}"
  in_cgroup memory.max 32M qtool create small
  equal "$(qtool ls --names)" small
  grep -qx 'oom_kill 0' /proc/vmstat
}

check_a_growing_queue_keeps_to_its_node_and_is_full_short_of_its_cgroups_limit() {
  local megabytes
  megabytes=$(in_cgroup memory.max 48M taskset -c 0 fill_anonymous 1)
  matches "$megabytes" '^0 [23][0-9]$'
  grep -qx 'oom_kill 0' /proc/vmstat
}

check_every_peer_locks_the_memory() {
  qtool create locked --lock-memory --mode 0666
  attach locked
  matches "$(<"/proc/$peer/status")" 'VmLck:\s+4[0-9]{3} kB'
  ulimit -l 64
  refused 'limit is 64.0 KiB.*LimitMEMLOCK' as outsider qtool recv locked --drain
}

check_bench_measures_each_combination_of_nodes() {
  qtool bench --numa-matrix --algorithm scq --workload stream --rounds 1 --csv >/run/matrix.csv
  equal "$(sed -n 's/.*,\(.\),\(.\),\(.\),messages_per_second,[1-9].*/\1\2\3/p' /run/matrix.csv |
    sort | xargs)" '000 001 010 011 100 101 110 111'
}

# children_run_on PID CPUS: the CPUs that each child may use, oldest first.
children_run_on() {
  local statuses
  mapfile -t statuses < <(grep -lsx "PPid:.$1" /proc/[0-9]*/status | sort -V)
  [[ $(sed -n 's/^Cpus_allowed_list:.//p' /dev/null "${statuses[@]}" | xargs) == "$2" ]]
}

check_bench_pins_each_side_to_its_node() {
  # Left to itself, it would give the two sides a CPU each.
  qtool bench --algorithm scq --workload stream --duration 5m --producer-node 1 --consumer-node 1 &
  eventually children_run_on $! '1 1'
}
