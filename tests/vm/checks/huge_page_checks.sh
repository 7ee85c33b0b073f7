# shellcheck shell=bash
# shellcheck disable=SC2154 # helpers.sh sets peer
# Each node has 8 huge pages of 2 MiB. The declared queue "placed" takes 2 of those on node 1, and
# a queue of the default size takes 3.

free_huge_pages() { cat /sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages; }

no_huge_page_is_left_taken() {
  equal "$(free_huge_pages)" 14
  matches "$(echo /dev/hugepages/*)" '^[^ ]*\.placed$'
}

# signalled_at CALL N SIGNAL COMMAND...: the signal arrives as the Nth such call begins. SIGKILL
# ends the process before that call, and SIGSTOP stops it after.
signalled_at() { strace -o /run/strace.log -e "trace=$1" -e "inject=$1:signal=$3:when=$2" "${@:4}"; }

check_a_queue_on_huge_pages_goes_by_its_plain_name() {
  qtool create big --huge-pages
  equal "$(free_huge_pages)" 11
  equal "$(qtool ls --names)" big
  equal "$(qtool ls --names --dir /dev/hugepages)" ''
  equal "$(stat -c %a "$SHMQ_DIR/shmq.big" /dev/hugepages/*.big)" $'600\n600'
  qtool send big --framing whole /etc/passwd
  qtool recv big --framing whole --count 1 | cmp - /etc/passwd
  shows big 'memory +6 MiB in huge pages of 2 MiB'
  refused 'exists already' qtool create big
  attach big
  matches "$(pages_of_peer)" '^(N[01]=[123] )+kernelpagesize_kB=2048$'
  qtool rm big
  wait "$peer" || true
  matches "$(</run/peer.err)" removed
  no_huge_page_is_left_taken
}

check_a_queue_folder_may_itself_be_on_hugetlbfs() {
  qtool create direct --huge-pages --dir /dev/hugepages
  echo hello | qtool send direct --dir /dev/hugepages
  equal "$(qtool recv direct --drain --dir /dev/hugepages)" hello
  qtool rm direct --dir /dev/hugepages
  no_huge_page_is_left_taken
}

check_huge_pages_land_on_the_node_asked_for() {
  local node
  for node in 0 1; do
    taskset -c $((1 - node)) qtool create "on$node" --huge-pages --numa $node
    attach "on$node"
    equal "$(pages_of_peer)" "N$node=3 kernelpagesize_kB=2048"
    shows "on$node" "pages +6 MiB on node $node"$'\n'
  done
  qtool create split --huge-pages --numa interleave --capacity 512
  shows split 'pages +2 MiB on node 0, 2 MiB on node 1'
}

check_too_few_huge_pages_is_an_error_with_both_sizes_and_a_remedy_that_works() {
  local large=(qtool create large --huge-pages --capacity 4096)
  refused 'needs 34.0 MiB of huge pages.* the machine has 28.0 MiB.*echo 19 > /sys/kernel/mm' \
    qtool create larger --huge-pages --capacity 8192
  refused 'needs 18.0 MiB.* node 0 has 16.0 MiB' in_cgroup cpuset.mems 0 "${large[@]}"
  refused 'needs 18.0 MiB.* could get 4.0 MiB.*cgroup' in_cgroup hugetlb.2MB.max 4M "${large[@]}"
  refused 'needs 18.0 MiB.* could get 0 B.*cgroup' in_cgroup hugetlb.2MB.rsvd.max 4M "${large[@]}"
  refused 'needs 18.0 MiB.* node 1 has 12.0 MiB.*echo (11) > (/sys/.*)$' "${large[@]}" --numa 1
  local wanted=${BASH_REMATCH[1]} setting=${BASH_REMATCH[2]%.}
  equal "$(qtool ls --names)" ''
  no_huge_page_is_left_taken
  echo "$wanted" >"$setting"
  "${large[@]}" --numa 1
  qtool rm large
  echo 8 >"$setting"
}

check_an_anonymous_queue_takes_huge_pages_on_its_node_and_frees_them() {
  local megabytes
  megabytes=$(taskset -c 0 fill_anonymous 1 --huge-pages)
  matches "$megabytes" '^0 ([68]|10)$'
  no_huge_page_is_left_taken
}

check_a_mount_may_have_reserved_the_pages() {
  trap 'clean_up; umount /run/reserved' EXIT
  mount -m -t hugetlbfs -o min_size=28M none /run/reserved
  refused 'needs 6.0 MiB of huge pages.*reserve more' qtool create other --huge-pages
  SHMQ_HUGE_DIR=/run/reserved qtool create big --huge-pages
  equal "$(free_huge_pages)" 11
}

check_a_lease_on_huge_pages_outlasts_a_pause_but_not_a_kill() {
  qtool create big --huge-pages
  echo precious | qtool send big
  qtool work big -- sleep infinity &
  local worker=$!
  eventually shows big 'in flight +1'
  kill -STOP $worker
  qtool recover big
  equal "$(qtool recv big --drain)" ''
  kill -KILL $worker
  equal "$(qtool recv big --count 1 --timeout 2m)" precious
  equal "$(free_huge_pages)" 11
}

check_what_a_killed_creator_or_remover_leaves_is_cleared() {
  signalled_at linkat 1 KILL qtool create big --huge-pages || true
  no_huge_page_is_left_taken

  signalled_at linkat 2 KILL qtool create big --huge-pages || true
  equal "$(qtool ls --names) $(free_huge_pages)" ' 11'
  qtool create big --huge-pages
  equal "$(free_huge_pages)" 11

  signalled_at unlink 2 KILL qtool rm big || true
  equal "$(qtool ls --names) $(free_huge_pages)" ' 11'
  qtool rm --if-exists other
  no_huge_page_is_left_taken
}

check_peers_notice_when_either_file_is_deleted() {
  local file
  for file in "$SHMQ_DIR/shmq.big" '/dev/hugepages/*.big'; do
    qtool create big --huge-pages
    attach big
    # shellcheck disable=SC2086 # it may be a pattern
    rm $file
    eventually grep -q removed /run/peer.err
    wait "$peer" || true
    qtool rm --if-exists big
    no_huge_page_is_left_taken
  done
}

# Sets `creator` to a process that has stopped between naming its segment and naming its stub.
start_slow_creator() {
  rm -f /run/strace.log
  signalled_at linkat 1 STOP qtool create "$1" --huge-pages 2>/run/creator.err &
  tracer=$!
  eventually grep -qs 'stopped by SIGSTOP' /run/strace.log
  creator=$(grep -ls '^TracerPid:.[1-9]' /proc/[0-9]*/status | cut -d/ -f3) || true
}

check_racing_creators_make_one_queue() {
  local creator tracer
  start_slow_creator first
  qtool rm --if-exists other
  kill -CONT "$creator"
  wait "$tracer"
  shows first 'in huge pages'
  qtool rm first

  start_slow_creator second
  qtool create second
  kill -CONT "$creator"
  wait "$tracer" || true
  matches "$(</run/creator.err)" 'exists already'
  shows second 'in pages of 4 KiB'
  no_huge_page_is_left_taken

  local i racers=()
  for i in 1 2 3 4 5 6; do
    { qtool create third --huge-pages --capacity 16 --if-missing && qtool send third <<<$i; } &
    racers+=($!)
  done
  for i in "${racers[@]}"; do wait "$i"; done
  equal "$(qtool recv third --drain | sort | tr -d '\n') $(free_huge_pages)" '123456 13'
}

check_a_stub_leads_only_to_its_own_segment() {
  qtool create big --huge-pages
  local segment
  segment=$(echo /dev/hugepages/*.big)
  cp "$SHMQ_DIR/shmq.big" "$SHMQ_DIR/shmq.copy"
  refused 'no hugetlbfs here has' qtool inspect copy
  qtool rm copy

  chown outsider "$segment"
  refused 'of the same owner' qtool inspect big
  chown root "$segment"

  mv "$segment" /dev/hugepages/moved
  mkfifo "$segment"
  refused 'no hugetlbfs here has' qtool inspect big
  mv /dev/hugepages/moved "$segment"
  shows big 'in huge pages'

  qtool create open --huge-pages --owner outsider --mode 0666
  refused 'everyone may write' qtool inspect open
}

check_a_container_may_have_the_huge_pages_at_another_path() {
  local container=(unshare --mount --pid --ipc --fork --mount-proc sh -c)
  qtool create big --huge-pages
  mkdir /run/elsewhere
  "${container[@]}" 'mount --bind /dev/hugepages /run/elsewhere && umount /dev/hugepages &&
    echo hello | qtool send big'
  refused 'Mount the one' "${container[@]}" 'umount /dev/hugepages && qtool inspect big'
  equal "$(qtool recv big --drain)" hello
}

check_users_need_a_mount_that_they_may_write() {
  refused 'may not make files in "/dev/hugepages' as sender qtool create big --huge-pages
  qtool create given --huge-pages --owner sender
  refused 'Remove it as root' as sender qtool rm given
  refused 'not a mount point' env SHMQ_HUGE_DIR=/tmp qtool create big --huge-pages

  mount -m -t hugetlbfs -o "gid=$(id -g shmq),mode=1770,size=8M" none '/run/our pages'
  # Locking asks nothing of the limit, as huge pages are never swapped.
  ulimit -l 64
  as sender qtool create big --huge-pages --lock-memory --mode 0660 --group shmq
  refused 'needs 6.0 MiB.* has 2.0 MiB free' as sender qtool create second --huge-pages
  as sender qtool send big <<<hello
  equal "$(as receiver qtool recv big --drain)" hello
  refused 'owner sender, group shmq, mode 0660' as outsider qtool recv big --drain
  as sender qtool rm big
  equal "$(ls '/run/our pages')" ''
  umount '/run/our pages'
}
