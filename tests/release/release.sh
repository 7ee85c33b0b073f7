# shellcheck shell=bash
# Release 1.0, built from the project's history and kept in the build folder. Needs scratch.sh.
# shellcheck disable=SC2154 # scratch.sh sets source

release_commit=2a98dd314f72403edee18df17c864ff912417c93
release=$BUILD/release-1.0

# Ends the test as skipped, or in CI as failed, if the release is nowhere to be had.
unpack_release() {
  if [[ ${SHMQ_RELEASE_ARCHIVE:-} ]]; then
    tar --extract --file "$SHMQ_RELEASE_ARCHIVE" --directory "$1"
  elif git -C "$source" cat-file -e "$release_commit^{commit}" 2>/dev/null; then
    git -C "$source" archive "$release_commit" | tar --extract --directory "$1"
  else
    echo "This checkout lacks release 1.0, which is commit ${release_commit:0:7}."
    echo "In a shallow clone, run: git fetch --unshallow"
    echo "Without git, run this in a full clone: git archive -o release.tar ${release_commit:0:7}"
    echo "and give that file's absolute path in SHMQ_RELEASE_ARCHIVE."
    [[ ${CI:-} != true ]] || fail "CI must not pass without these tests"
    exit 77
  fi
}

# Leaves $release/source, and libshmq.a and libshmq.so in $release/build/lib.
build_release() (
  exec 9>"$release.lock"
  flock 9
  recipe=$({ "$CXX" --version && cat "${BASH_SOURCE[0]}"; } | sha256sum)
  if [[ -f $release/recipe && $(<"$release/recipe") == "$recipe" ]]; then return; fi
  rm -rf "$release"
  mkdir -p "$release/source"
  unpack_release "$release/source"
  cmake -S "$release/source" -B "$release/build" -DBUILD_TESTING=OFF -DSHMQ_BUILD_TOOLS=OFF \
    -DSHMQ_INSTALL=OFF -DCMAKE_CXX_FLAGS_RELEASE='-O1 -DNDEBUG' >/dev/null
  cmake --build "$release/build" --parallel "${SHMQ_JOBS:-$(nproc)}" >/dev/null
  echo "$recipe" >"$release/recipe"
)
