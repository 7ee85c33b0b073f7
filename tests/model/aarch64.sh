#!/usr/bin/env bash
# Builds the library for AArch64 and runs the conformance suite and the log's tests under qemu-user.
# Arguments go to the test program.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"
source scripts/packages.sh

need build test verify
build=$build/aarch64
mkdir -p "$build"

# Unpacks libnuma for arm64 with package lists of its own, so that it needs no root and adds no
# architecture to the system.
fetch_libnuma() {
  local state=$build/apt
  local options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state/cache"
    -o Dir::State::status=/dev/null -o Acquire::Languages=none)
  say "Fetching libnuma-dev for arm64 into $build"
  mkdir -p "$state/lists/partial" "$state/cache"
  apt-get "${options[@]}" update
  (cd "$state" && apt-get "${options[@]}" download libnuma-dev)
  dpkg-deb --extract "$state"/libnuma-dev_*_arm64.deb "$build/numa"
  rm -rf "$state"
}

numa=/usr/lib/aarch64-linux-gnu/libnuma.a
if [[ ! -f $numa ]]; then
  numa=$build/numa$numa
  [[ -f $numa ]] || fetch_libnuma
fi

cmake -S tests/model/special_build -B "$build" -G Ninja --log-level=WARNING \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
  -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_CXX_FLAGS=-O1 -DSHMQ_WERROR=ON -DSHMQ_NUMA_LIBRARY="$numa"
compile conformance_test planted_test

emulate() { timeout 600 qemu-aarch64 -L /usr/aarch64-linux-gnu "$@" --gtest_brief=1; }

# The emulator answers madvise(MADV_REMOVE) with success, and frees nothing.
emulate "$build/conformance_test" --gtest_filter='-Growth.*Memory*Back*:Growth.*OwnMemory' "$@"

if emulate "$build/planted_test" --gtest_filter='*/scq' >"$build/planted.log" 2>&1 ||
  ! grep -q 'cannot create' "$build/planted.log"; then
  fail "the suite missed a flag that is right only on x86-64. See $build/planted.log."
fi
echo "Caught the planted bug: a flag that is right only on x86-64."
