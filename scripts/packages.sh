# shellcheck shell=bash
# The Debian and Ubuntu packages that each job needs, and their installation. Needs common.sh.

declare -A packages_for=(
  [build]="g++ cmake ninja-build libboost-dev libnuma-dev libcli11-dev libfmt-dev
           nlohmann-json3-dev libsystemd-dev libtomlplusplus-dev libnats-dev"
  [words]="wamerican"
  [test]="libgtest-dev pkg-config make git strace scdoc dpkg-dev file"
  [python]="python3-dev python3-venv"
  [nats]="nats-server openssl iproute2 python3-venv"
  [package]="scdoc dpkg-dev file"
  [bench]="pkg-config libdpdk-dev iceoryx libiceoryx-posh-dev libiceoryx-binding-c-dev
           libzmq3-dev libatomic-queue-dev"
  [parallel]="parallel"
  [profile]="git jq valgrind"
  [lint]="clang-format-LLVM clang-tidy-LLVM shellcheck jq"
  [fuzz]="make clang-LLVM libclang-rt-LLVM-dev"
  [release]="abigail-tools git"
  [relacy]="relacy-dev"
  [verify]="spin g++-aarch64-linux-gnu qemu-user"
  [vm]="qemu-system-x86 debootstrap cpio procps"
  [promtool]="prometheus"
  [bare]="debootstrap git"
)

# Older releases, such as Ubuntu 22.04, lack these. The build then leaves out what needs them.
optional_packages="libtomlplusplus-dev libnats-dev nats-server"

# Formatting differs between versions, so the sources follow this one.
llvm_version=19

# The command for an LLVM tool: our version if it is there, else the system's default.
llvm_tool() { command -v "$1-$llvm_version" || echo "$1"; }

is_installed() { [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) == installed* ]]; }

# False also if apt has no lists yet, as in a container image, and so cannot say.
is_not_packaged() {
  [[ $(apt-get indextargets) && $(LC_ALL=C apt-cache policy "$1") != *'Candidate: '[0-9]* ]]
}

as_root() {
  if (($(id -u) == 0)); then
    "$@"
  elif [[ -t 0 ]]; then
    sudo "$@"
  else
    sudo --non-interactive "$@"
  fi
}

apt_get() {
  as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_MODE=l apt-get -qq --yes \
    -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 -o Dpkg::Use-Pty=0 "$@" </dev/null >/dev/null
}

# Prints those of the packages that are not installed, with LLVM's version filled in.
missing_packages() {
  local package
  for package; do
    if is_installed "${package/LLVM/$llvm_version}"; then continue; fi
    if [[ " $optional_packages " == *" $package "* ]] && is_not_packaged "$package"; then
      continue
    fi
    if [[ $package == *LLVM* ]] && is_not_packaged "clang-$llvm_version"; then
      package=${package/-LLVM/}
      if is_installed "$package"; then continue; fi
    fi
    echo "${package/LLVM/$llvm_version}"
  done | sort -u
}

# install_packages PACKAGE...
# Debian enables and starts a server as it installs it, unless its service is masked. The tests run
# servers of their own. A unit that the administrator has put in /etc is left alone.
install_packages() {
  local package services=() status=0
  for package; do
    if [[ $package == nats-server || $package == prometheus ]] && command -v systemctl >/dev/null &&
      [[ ! -e /etc/systemd/system/$package.service ]]; then
      services+=("$package.service")
    fi
  done
  if ((${#services[@]} > 0)); then
    echo "Masking ${services[*]} meanwhile. dpkg may say that it cannot preset them." >&2
    as_root systemctl --quiet mask "${services[@]}"
  fi
  apt_get install --no-install-recommends "$@" || status=$?
  if ((${#services[@]} > 0)); then
    as_root systemctl --quiet unmask "${services[@]}"
    if ((status == 0)); then as_root systemctl --quiet disable "${services[@]}"; fi
  fi
  return "$status"
}

# need JOB...: installs what is missing for these jobs.
need() {
  local job wanted=() missing=()
  for job; do read -r -d '' -a wanted <<<"${wanted[*]} ${packages_for[$job]}" || true; done
  if ! command -v apt-get >/dev/null; then
    say "This system has no apt-get. If a step fails, install its equivalents of:" \
      "${wanted[*]/LLVM/$llvm_version}"
    return
  fi
  mapfile -t missing < <(missing_packages "${wanted[@]}")
  if ((${#missing[@]} == 0)); then return; fi

  local by_hand="apt-get update && apt-get install --no-install-recommends ${missing[*]}"
  if [[ ${SHMQ_NO_INSTALL:-} ]]; then
    say "Not installing these, because SHMQ_NO_INSTALL is set: ${missing[*]}"
    return
  fi
  say "Installing missing packages$( (($(id -u) == 0)) || echo ' with sudo'): ${missing[*]}"
  as_root true || fail "cannot become root. Run this as root, then try again: $by_hand"
  # One unreachable source among several need not matter.
  apt_get update || echo "apt-get update failed. Going on with the lists that it has." >&2
  mapfile -t missing < <(missing_packages "${wanted[@]}")
  install_packages "${missing[@]}" ||
    fail "apt-get could not install them. Check the network and apt's sources, then run: $by_hand"
}
