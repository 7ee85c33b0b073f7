# shellcheck shell=bash
# What the checks share.

complain() {
  echo "line ${BASH_LINENO[1]}: $*" >&2
  return 1
}

equal() { [[ $1 == "$2" ]] || complain "expected \"$2\", got \"$1\""; }

matches() { [[ $1 =~ $2 ]] || complain "expected a match for \"$2\", got \"$1\""; }

# refused PATTERN COMMAND...: it ends with an error that matches, and not by a signal.
refused() {
  local output status=0
  output=$("${@:2}" 2>&1) || status=$?
  [[ $status == [12] && $output =~ $1 ]] || complain "expected \"$1\", got $status: $output"
}

eventually() {
  local deadline=$((SECONDS + 120))
  until "$@"; do
    ((SECONDS < deadline)) || complain "never true: $*" || return
    sleep 0.1
  done
}

as() { setpriv --reuid="$1" --regid="$1" --init-groups "${@:2}"; }

# shows QUEUE PATTERN: `qtool inspect` matches.
shows() { [[ $(qtool inspect "$1") =~ $2 ]]; }

# Sets `peer` to a process that has mapped the queue, and waits in it.
attach() {
  qtool recv "$1" >/dev/null 2>/run/peer.err &
  peer=$!
  eventually shows "$1" 'peers +1 alive'
}

# The kernel's own account of the queue's pages in `peer`: "N0=3 N1=2 kernelpagesize_kB=4".
pages_of_peer() { sed -n '/file=\/dev\/\(shm\|hugepages\)/ s/^[^N]* \(N[0-9]=\)/\1/p' "/proc/$peer/numa_maps"; }

# in_cgroup FILE VALUE COMMAND...
in_cgroup() (
  echo '+cpuset +memory +hugetlb' >/sys/fs/cgroup/cgroup.subtree_control
  local group=/sys/fs/cgroup/check-$BASHPID
  mkdir "$group"
  echo "$2" >"$group/$1"
  echo "$BASHPID" >"$group/cgroup.procs"
  exec "${@:3}"
)

clean_up() {
  local job file
  trap - ERR
  set +e
  for job in $(jobs -p); do kill -KILL "$job"; done 2>/dev/null
  wait
  for file in /dev/shm/check/shmq.*; do
    if [[ -e $file ]]; then qtool rm --dir /dev/shm/check "${file#*/shmq.}"; fi
  done
  rm -rf /dev/shm/check
}
