#!/bin/bash
# Usage: run.sh [PATTERN]
# Boots a QEMU guest with two NUMA nodes, systemd as PID 1 and no network, and runs the checks in
# checks/ there: all of them, or those whose names match the regular expression.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"
source scripts/packages.sh

vm=$build/vm
stage=$vm/stage

make_base() {
  local recipe
  recipe=$(cat tests/vm/make_base.sh /etc/os-release | sha256sum)
  if [[ -f $vm/recipe && $(<"$vm/recipe") == "$recipe" ]]; then return; fi
  say "Making the guest's system, once$( ((EUID == 0)) || echo ', with sudo')"
  as_root tests/vm/make_base.sh "$vm"
  echo "$recipe" >"$vm/recipe"
}

# Copies programs, with the libraries that they load. The guest prefers any that it has itself.
add_programs() {
  install -D -t "$stage/usr/bin" "$@"
  ldd "$@" | awk '$2 == "=>" { print $3 }' | sort -u | xargs install -D -t "$stage/usr/lib"
}

make_initrd() (
  umask 022
  rm -rf "$stage"
  cp -r --no-preserve=mode tests/vm/guest "$stage"
  DESTDIR=$stage cmake --install "$build" --prefix /usr --component systemd >/dev/null
  add_programs "$build"/bin/{qtool,run_on_queue_node,create_after_mlockall,fill_anonymous} \
    "$(command -v strace)" /sbin/sysctl
  install -D -t "$stage/checks" tests/vm/checks/* docs/operations.md
  install -D -t "$stage/etc/shmq" "$stage/usr/share/doc/shmq/example.toml"
  install -D "$stage/usr/share/doc/shmq/example.env" "$stage/etc/shmq/work/jobs.env"
  echo "${1:-}" >"$stage/checks/pattern"
  # The kernel unpacks one archive after the other.
  cd "$stage"
  find . -print0 | cpio --null --create --format=newc --owner=0:0 --quiet |
    cat "$vm/base.cpio" - >"$vm/initrd"
)

# The checks report on the second serial port. CPU n is on node n. With norandmaps, QEMU can reuse
# its translation of a program from one run to the next.
boot() {
  local node nodes=()
  for node in 0 1; do
    nodes+=(-object "memory-backend-ram,id=ram$node,size=512M"
      -numa "node,nodeid=$node,cpus=$node,memdev=ram$node")
  done
  timeout --foreground "${SHMQ_VM_TIMEOUT:-900}" qemu-system-x86_64 -nodefaults -nic none \
    -display none -no-reboot -accel tcg -smp 2,sockets=2 -m 1G "${nodes[@]}" \
    -kernel "$vm/vmlinuz" -initrd "$vm/initrd" -serial "file:$vm/console.log" -serial stdio \
    -append "console=ttyS0 quiet panic=-1 no_timer_check mitigations=off norandmaps hugepages=16 \
      rdinit=/lib/systemd/systemd systemd.unit=checks.service systemd.mask=getty.target \
      systemd.firstboot=no systemd.default_timeout_start_sec=600" </dev/null
}

need build test vm
mkdir -p "$vm"
make_base
configure -DBUILD_TESTING=ON
compile qtool run_on_queue_node create_after_mlockall fill_anonymous
make_initrd "$@"
say "Booting the guest"
boot | tee "$vm/report.log" || true
rm "$vm/initrd"
grep -q '^All [1-9][0-9]* checks passed' "$vm/report.log" ||
  fail "the guest's checks failed or did not finish. Its console is in $vm/console.log"
