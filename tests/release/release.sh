# shellcheck shell=bash
# The releases, built from the project's history and kept in the build folder. Needs scratch.sh.
# shellcheck disable=SC2154 # scratch.sh sets source

declare -A release_commits=(
  [1.0]=2a98dd314f72403edee18df17c864ff912417c93
  [1.1]=b00f24c63ad1c884ac06e5a5e47b1c04822ad8ba
)

# unpack_release VERSION FOLDER: ends the test as skipped, or in CI as failed, if the release is
# nowhere to be had.
unpack_release() {
  local commit=${release_commits[$1]}
  if [[ ${SHMQ_RELEASE_ARCHIVES:-} ]]; then
    tar --extract --file "$SHMQ_RELEASE_ARCHIVES/release-$1.tar" --directory "$2"
  elif git -C "$source" cat-file -e "$commit^{commit}" 2>/dev/null; then
    git -C "$source" archive "$commit" | tar --extract --directory "$2"
  else
    echo "This checkout lacks release $1, which is commit ${commit:0:7}."
    echo "In a shallow clone, run: git fetch --unshallow"
    echo "Without git, run this in a full clone: git archive -o release-$1.tar ${commit:0:7}"
    echo "and give the absolute path of that file's folder in SHMQ_RELEASE_ARCHIVES."
    [[ ${CI:-} != true ]] || fail "CI must not pass without these tests"
    exit 77
  fi
}

build_release() (
  exec 9>"$release.lock"
  flock 9
  recipe=$({ "$CXX" --version && cat "${BASH_SOURCE[0]}"; } | sha256sum)
  if [[ -f $release/recipe && $(<"$release/recipe") == "$recipe" ]]; then return; fi
  rm -rf "$release"
  mkdir -p "$release/source"
  unpack_release "$1" "$release/source"
  # As one unit and without the optimiser, it compiles in a fraction of the time.
  cmake -S "$release/source" -B "$release/build" -DBUILD_TESTING=OFF -DSHMQ_BUILD_TOOLS=OFF \
    -DSHMQ_INSTALL=OFF -DCMAKE_CXX_FLAGS_RELEASE='-O0 -DNDEBUG' -DCMAKE_UNITY_BUILD=ON \
    -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 >/dev/null
  cmake --build "$release/build" >/dev/null
  echo "$recipe" >"$release/recipe"
)

# use_release VERSION: sets $release. That folder has source/, and both libraries in build/lib.
use_release() {
  release=$BUILD/release-$1
  build_release "$1"
}
