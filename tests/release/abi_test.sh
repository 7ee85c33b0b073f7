#!/usr/bin/env bash
# The library's ABI against release 1.0. ctest names one function, and sets $BUILD, $CC and $CXX.
here=$(realpath "$(dirname "$0")")
# shellcheck source=tests/support/scratch.sh
source "$here/../support/scratch.sh"
# shellcheck source=tests/release/release.sh
source "$here/release.sh"

# compare OLD NEW: fails on any change but an addition. New fields lie in a
# union with `reserved`, which abidiff accepts as long as nothing moves or grows.
compare() {
  abidiff --no-default-suppression --no-added-syms --fail-no-debug-info \
    --suppressions "$here/opaque.abignore" "$1" "$2"
}

exports_of() { nm -D --defined-only "$1" | awk '$2 != "A" { print $3 }' | sort; }

# The built library, with debugging information for the files that define its functions.
relink_with_types() {
  "$CXX" -std=c++20 -g -fPIC -fvisibility=hidden -shared -DSHMQ_VERSION='""' -I"$source" \
    -I"$source/include" "$source"/queues/api/*.cpp "$BUILD/lib/libshmq.a" -lnuma -pthread \
    -Wl,--version-script="$source/cmake/libshmq.map" -Wl,-soname,libshmq.so.1 -o "$1"
  diff <(exports_of "$BUILD/lib/libshmq.so") <(exports_of "$1")
}

# abidiff would compare a function that it has no types for by its name alone.
require_types_of_every_function() {
  abidw "$1" | sed -n "s/.*<function-decl .* elf-symbol-id='\(shmq_[^']*\)'.*/\1/p" | sort -u |
    diff <(exports_of "$1") - || fail "$1 has no debugging information for these"
}

keeps_the_abi() {
  skip_without abidiff abidw
  build_release
  local old=$release/build/lib/libshmq.so
  relink_with_types new.so
  require_types_of_every_function "$old"
  require_types_of_every_function new.so
  compare "$old" new.so || fail "programs that were compiled against release 1.0 would break"
  [[ $(readelf -d "$BUILD/lib/libshmq.so") == *'soname: [libshmq.so.1]'* ]] || fail "a new soname"
}

# library_from HEADERS OUTPUT: an empty body for each function that the headers declare. It has the
# ABI that the library would have with them, and compiles in a moment.
library_from() {
  sed -z 's/\(\nSHMQ_API [^;]*\);/\1 { __builtin_trap(); }/g' "$1/shmq.h" |
    "$CC" -x c - -g -fPIC -shared -I"$1" -o "$2"
}

abidiff_catches_planted_breaks() {
  skip_without abidiff
  build_release
  library_from "$release/source/include/shmq" old.so
  library_from "$source/include/shmq" new.so
  compare old.so new.so
  local part edit
  while read -r part edit; do
    rm -rf planted
    cp -r "$source/include/shmq" planted
    sed -i "$edit" planted/*.h
    library_from planted new.so
    expect_failure "$part" compare old.so new.so
  done <<'BREAKS'
shmq_recover /^SHMQ_API shmq_status shmq_recover(/d
shmq_send s/\(shmq_send(.*\)int64_t timeout/\1int32_t timeout/
SHMQ_BUSY s/SHMQ_BUSY = 18/SHMQ_BUSY = 28/
max_peers s/uint32_t max_peers;/uint16_t max_peers;/
capacity s/uint64_t capacity;/uint64_t max_message;/; t; s/uint64_t max_message;/uint64_t capacity;/
shmq_options s/const char\* subscription;/& char past_the_reserve[128];/
shmq_message s/uint64_t missed; *\/\* how many a lossy/uint64_t one_more; &/
shmq_queue_stats s/bool anonymous;/& char past_the_reserve[128];/
BREAKS
}

says_how_to_get_the_release() {
  mkdir tarball
  local said status=0
  said=$(source=$scratch/tarball CI='' SHMQ_RELEASE_ARCHIVE='' unpack_release .) || status=$?
  [[ $status == 77 && $said == *'git fetch --unshallow'*SHMQ_RELEASE_ARCHIVE* ]] ||
    fail "without the history it ended with status $status, and said: $said"
  tar --create --file release.tar --directory "$source" README.md
  source=$scratch/tarball SHMQ_RELEASE_ARCHIVE=release.tar unpack_release tarball
  cmp tarball/README.md "$source/README.md"
}

"$1"
