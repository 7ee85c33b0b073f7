# shellcheck shell=bash
# These use the declared queues, in the default folder.

property() { systemctl show --value --property "$2" "$1"; }

check_the_guest_boots_cleanly_with_two_nodes_and_no_network() {
  equal "$(</proc/1/comm)" systemd
  equal "$(</sys/devices/system/node/online)" 0-1
  equal "$(ls /sys/class/net)" lo
  equal "$(systemctl list-units --failed --no-legend 'shmq*' producer.service consumer.service)" ''
}

check_systemd_analyze_is_silent_on_every_unit() {
  local output
  output=$(systemd-analyze verify /usr/lib/systemd/system/shmq* 2>&1) || output+=" (it failed)"
  equal "$output" ''
}

check_queues_are_created_before_the_services_that_need_them() {
  local ready service
  ready=$(property shmq-queue@boot-mail ActiveEnterTimestampMonotonic)
  for service in producer consumer; do
    ((0 < ready && ready <= $(property $service ExecMainStartTimestampMonotonic)))
  done
  equal "$(</run/consumer.out)" 'sent at boot'
}

check_declared_queues_are_placed_at_boot() {
  unset SHMQ_DIR
  equal "$(qtool ls --names | tr '\n' ' ')" 'boot-mail failed-jobs jobs locked placed results slow '
  shows placed '0600 receiver:root.*huge pages.*pages +4 MiB on node 1'
  shows locked 'locked.*on node 0, .* on node 1'
}

check_two_users_exchange_messages_through_a_group() {
  unset SHMQ_DIR
  as sender qtool send boot-mail <<<hello
  refused 'owner root, group shmq, mode 0660' as outsider qtool recv boot-mail --drain
  equal "$(as receiver qtool recv boot-mail --drain)" hello
}

check_stopping_or_restarting_a_unit_keeps_the_messages() {
  unset SHMQ_DIR
  qtool rm failed-jobs
  systemctl start shmq-queue@failed-jobs
  qtool send failed-jobs <<<kept
  systemctl restart shmq shmq-queue@failed-jobs
  systemctl stop shmq-queue@failed-jobs
  equal "$(qtool recv failed-jobs --drain)" kept
  refused failed systemctl start shmq-queue@undeclared
}

check_remove_ipc_takes_only_what_the_user_or_primary_group_owns() {
  qtool create shared --mode 0660 --group shmq
  qtool create primary --mode 0660 --group outsider
  systemd-run --quiet --wait -p User=outsider -p RemoveIPC=yes qtool create own --dir "$SHMQ_DIR"
  eventually test ! -e "$SHMQ_DIR/shmq.own" -a ! -e "$SHMQ_DIR/shmq.primary"
  systemctl stop consumer
  equal "$(qtool ls --names)" shared
  test -e /dev/shm/shmq.boot-mail
}

check_a_consumer_killed_mid_message_restarts_and_gets_it_again() {
  unset SHMQ_DIR
  touch /run/hold
  # Type=notify: once this returns, the worker has its queues open.
  systemctl start shmq-work@slow
  shows results 'peers +1 alive'
  qtool send slow <<<first
  eventually test -e /dev/shm/job-started
  rm /dev/shm/job-started
  systemctl kill --signal=KILL shmq-work@slow
  eventually test -e /dev/shm/job-started
  equal "$(property shmq-work@slow NRestarts)" 1

  # A stop lets the job in hand finish.
  systemctl stop --no-block shmq-work@slow
  eventually is_stopping shmq-work@slow
  rm /run/hold
  equal "$(qtool recv results --count 1 --timeout 2m)" 'first, on delivery 2'
  systemctl stop shmq-work@slow
  equal "$(property shmq-work@slow Result)" success
  shows slow 'depth +0.in flight +0'
}

is_stopping() { [[ $(property "$1" ActiveState) == deactivating ]]; }

# start_risky_worker OPTIONS: shmq-work@slow, with risky_job.sh and little memory.
start_risky_worker() {
  install -D /dev/stdin /run/systemd/system/shmq-work@slow.service.d/risky.conf <<UNIT
[Service]
ExecStart=
ExecStart=qtool work --output results $1 slow -- /checks/risky_job.sh
MemoryMax=32M
UNIT
  systemctl daemon-reload
  systemctl start shmq-work@slow
}

stop_risky_worker() {
  systemctl stop shmq-work@slow
  rm -r /run/systemd/system/shmq-work@slow.service.d
  systemctl daemon-reload
}

has_restarted() { (($(property "$1" NRestarts) >= $2)); }

check_a_worker_outlasts_a_message_that_kills_it_every_time() {
  unset SHMQ_DIR
  equal "$(property shmq-work@slow StartLimitIntervalUSec)" 0
  start_risky_worker '--max-deliveries 7 --dead-letter failed-jobs'
  qtool send slow <<<kill-the-worker
  equal "$(qtool recv failed-jobs --count 1 --timeout 2m)" kill-the-worker
  equal "$(property shmq-work@slow NRestarts)" 7
  qtool send slow <<<harmless
  equal "$(qtool recv results --count 1 --timeout 2m)" harmless
  stop_risky_worker
}

check_a_worker_with_no_dead_letter_queue_restarts_until_its_command_is_mended() {
  unset SHMQ_DIR
  touch /run/broken
  start_risky_worker '--max-deliveries 1'
  qtool send slow <<<harmless
  eventually has_restarted shmq-work@slow 2
  rm /run/broken
  equal "$(qtool recv results --count 1 --timeout 2m)" harmless
  stop_risky_worker
}

check_a_job_that_runs_out_of_memory_fails_alone() {
  unset SHMQ_DIR
  start_risky_worker '--max-deliveries 1 --dead-letter failed-jobs'
  printf '%s\n' use-all-memory harmless | qtool send slow
  equal "$(qtool recv failed-jobs --count 1 --timeout 2m)" use-all-memory
  equal "$(qtool recv results --count 1 --timeout 2m)" harmless
  grep -qx 'oom_kill 1' "/sys/fs/cgroup$(property shmq-work@slow ControlGroup)/memory.events"
  equal "$(property shmq-work@slow ActiveState) $(property shmq-work@slow NRestarts)" 'active 0'
  stop_risky_worker
}

check_units_start_once_users_can_be_looked_up() {
  local unit
  for unit in shmq shmq-queue@jobs shmq-work@jobs shmq-metrics; do
    matches "$(property $unit.service After)" 'nss-user-lookup\.target'
  done
}

is_in_journal() { [[ $(journalctl --output=cat --identifier="$1") == "$2" ]]; }

check_the_example_worker_runs() {
  unset SHMQ_DIR
  as sender qtool send jobs <<<'an example'
  systemctl start shmq-work@jobs
  eventually is_in_journal shmq-job 'an example'
  systemctl stop shmq-work@jobs
}

check_the_timer_writes_metrics_of_every_queue() {
  local file=/var/lib/prometheus/node-exporter/shmq.prom
  install -d -o outsider "${file%/*}"
  systemctl start shmq-metrics.timer
  eventually test -e $file
  systemctl stop shmq-metrics.timer
  equal "$(as outsider grep -c '^shmq_queue_up{.*} 1$' $file)" 7
}
