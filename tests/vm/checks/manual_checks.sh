# shellcheck shell=bash
# The commands of docs/operations.md that change a system, taken from the page and run as they are.

# The first fenced block of the page that has this text in it.
block_with() {
  awk -v wanted="$1" '
    /^```/ { if (inside && index(block, wanted)) { printf "%s", block; exit }
             inside = !inside; block = ""; next }
    { block = block $0 "\n" }' /checks/operations.md | grep .
}

# The code span that begins with this text.
span_with() { grep -oP -m 1 "\x60\K$1[^\x60]*" /checks/operations.md; }

run_script() { bash -e /dev/stdin; }

check_the_manual_sets_up_the_service() {
  unset SHMQ_DIR
  systemctl stop shmq
  qtool rm jobs failed-jobs
  rm /etc/shmq/example.toml
  block_with 'systemd-sysusers' | run_script
  equal "$(systemctl is-enabled shmq)" enabled
  shows jobs '0660 root:shmq'

  qtool rm jobs
  span_with 'systemctl reload' | run_script
  shows jobs '0660 root:shmq'
}

check_the_manual_enables_the_metrics_timer() {
  local file=/var/lib/prometheus/node-exporter/shmq.prom
  install -d "${file%/*}"
  span_with 'systemctl enable --now shmq-metrics' | run_script
  eventually test -s $file
  systemctl disable --now shmq-metrics.timer
  # Waits for a run that is still ending, which a stop would kill and leave marked as failed.
  systemctl start shmq-metrics.service
  rm -r "${file%/*}"
}

check_the_manual_makes_a_queue_on_huge_pages() {
  trap 'clean_up; echo 8 | tee /sys/devices/system/node/node?/hugepages/*-2048kB/nr_hugepages' EXIT
  block_with 'vm.nr_hugepages' | run_script
  shows frames 'in huge pages of 2 MiB'
}

check_the_manual_gives_a_group_its_own_huge_pages() {
  trap 'clean_up; umount /run/huge' EXIT
  span_with 'mount -m' | sed "s/GID/$(getent group shmq | cut -d: -f3)/" | run_script
  as sender qtool create ours --huge-pages
  matches "$(ls /run/huge)" '^shmq-huge-.*\.ours$'
}
