#!/usr/bin/env bash
# test_bare.sh [FOLDER]: a new user's first hour, in a minimal tree of this system's release.
# An ordinary user with sudo runs ./run demo, package and test, and the README's CMake install. A
# second tree, with only the .deb and a compiler, runs the README's example.
# It needs root, apt's mirror and PyPI.
# The trees are deleted afterwards, unless FOLDER is given to keep and reuse them in.
# SHMQ_BARE_RELEASE=trixie tries another release from the same mirror.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

((EUID == 0)) || fail "debootstrap and chroot need root. Run: sudo ./run test-bare"
need bare
if (($# > 0)); then
  trees=$(users_path "$1")
  mkdir -p "$trees"
else
  trees=$(mktemp -d -p /var/tmp)
  trap 'rm -rf --one-file-system "$trees"' EXIT
fi

# inside TREE COMMAND...: its mounts and processes have namespaces of their own, and end with it.
inside() {
  # shellcheck disable=SC2016 # the inner shell expands these
  unshare --mount --pid --fork --kill-child bash -ec '
    mount --bind "$1" "$1"
    mount -t proc proc "$1/proc"
    mount --rbind /sys "$1/sys"
    mount --rbind /dev "$1/dev"
    mount -t tmpfs tmpfs "$1/dev/shm"
    chroot "$@"; exit' - "$trees/$1" env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin "${@:2}" </dev/null
}

as_user() {
  inside source runuser -u user -- env --chdir=/home/user/shmq SHMQ_JOBS="$jobs" "$@"
}

if [[ ! -d $trees/package ]]; then
  # shellcheck source=/dev/null
  suite=$(source /etc/os-release && echo "$VERSION_CODENAME")
  # shellcheck disable=SC2016 # apt expands it
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Created-By: Packages' \
    "Codename: $suite" 'Component: main' | sed -n 1p)
  [[ $mirror ]] || fail "apt knows no mirror for $suite. Run apt-get update, then try again."
  suite=${SHMQ_BARE_RELEASE:-$suite}
  components=main
  if grep -qx ID=ubuntu /etc/os-release; then components+=,universe; fi

  say "Making a minimal $suite"
  unshare --mount debootstrap --variant=minbase --include=sudo --components="$components" \
    "$suite" "$trees/source" "$mirror" >"$trees/log" 2>&1 || fail "$(tail "$trees/log")"
  # So that it reaches the mirrors as this system does, also where they have a private authority.
  cp /etc/hosts "$trees/source/etc"
  if [[ -f /etc/ssl/certs/ca-certificates.crt ]]; then
    cp /etc/ssl/certs/ca-certificates.crt "$trees/source/etc/host-authorities.crt"
    printf '[global]\ncert = /etc/host-authorities.crt\n' >"$trees/source/etc/pip.conf"
  fi
  rm -rf "$trees"/source/var/lib/apt/lists/* # as in a container image
  inside source useradd --create-home user
  echo 'user ALL=(ALL) NOPASSWD: ALL' >"$trees/source/etc/sudoers.d/user"
  cp -a "$trees/source" "$trees/package"
fi

checkout=$trees/source/home/user/shmq
mkdir -p "$checkout"
find "$checkout" -mindepth 1 -maxdepth 1 -not -name build -exec rm -rf {} +
git ls-files -z | tar --null --files-from=- --create | tar -C "$checkout" --extract
inside source chown -R user: /home/user
as_user ./run demo
as_user ./run package

say "Installing the package in the second tree"
cp "$checkout"/build/shmq_*.deb "$trees/package/tmp/shmq.deb"
inside package DEBIAN_FRONTEND=noninteractive bash -ec '
  install() { apt-get install -qq --yes --reinstall --no-install-recommends "$@" >/dev/null; }
  apt-get update -qq
  install /tmp/shmq.deb
  qtool create greetings && echo hello | qtool send greetings
  qtool recv greetings --drain | grep -x hello

  install g++ man-db
  man --pager=cat shmq_send | grep "shmq - crash-safe"
  man --pager=cat qtool | grep "qtool - "
  g++ -std=c++20 /usr/share/doc/shmq/examples/hello.cpp -lshmq -o /tmp/hello
  /tmp/hello | grep -x "resize cat.png"

  dpkg --purge shmq
  test ! -e /usr/include/shmq'

as_user ./run test

say "Installing with plain CMake, by the README's lines"
# shellcheck disable=SC2016 # the inner shell expands these
as_user bash -ec '
  copy=$(mktemp -d)
  tar --exclude=./build --create . | tar -C "$copy" --extract
  cd "$copy"
  grep -E "^(sudo )?cmake " README.md | bash -ex >/dev/null
  g++ -std=c++20 examples/hello.cpp $(pkg-config --cflags --libs shmq) -o hello
  ./hello | grep -x "resize cat.png"
  /usr/local/bin/qtool ls
  sudo xargs rm <build/install_manifest.txt
  rm -rf "$copy"'
say "The demo, the tests, the package and the CMake install all work on a bare system"
