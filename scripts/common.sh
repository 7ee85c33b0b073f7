# shellcheck shell=bash
# What the project's scripts share. Source it: it enters the top of the checkout.

set -euo pipefail
caller_folder=$PWD
cd "$(dirname "${BASH_SOURCE[0]}")/.."

build=${SHMQ_BUILD_DIR:-build}
[[ $build == /* ]] || build=$PWD/$build
jobs=${SHMQ_JOBS:-$(nproc)}

say() { printf '\n== %s\n' "$*" >&2; }

fail() {
  printf '%s: %s\n' "$0" "$*" >&2
  exit 1
}

# The path that the user meant by $1.
users_path() { if [[ $1 == /* ]]; then echo "$1"; else echo "$caller_folder/$1"; fi; }

# configure [CMAKE_OPTION...]
configure() {
  local options=(--log-level=WARNING "$@") log
  # A folder that exists keeps its generator. A new one has no tests until they are asked for.
  if [[ ! -f $build/CMakeCache.txt ]]; then
    options=(-DBUILD_TESTING=OFF "${options[@]}")
    if command -v ninja >/dev/null; then options+=(-G Ninja); fi
  fi
  if [[ ${CI:-} == true ]]; then options+=(-DSHMQ_WERROR=ON); fi
  log=$(cmake -S . -B "$build" "${options[@]}") || fail "$log"
}

# compile TARGET...
compile() {
  say "Building ($*)"
  cmake --build "$build" --parallel "$jobs" --target "$@" >&2
}

# run_ctest [CTEST_OPTION...]
run_ctest() {
  ctest --test-dir "$build" --parallel "$jobs" --output-on-failure --no-tests=error --progress "$@"
}
