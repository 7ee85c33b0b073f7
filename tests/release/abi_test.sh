#!/usr/bin/env bash
# The library's ABI against each release. ctest names one function, and sets $BUILD, $CC and $CXX.
here=$(realpath "$(dirname "$0")")
# shellcheck source=tests/support/scratch.sh
source "$here/../support/scratch.sh"
# shellcheck source=tests/release/release.sh
source "$here/release.sh"

# compare OLD NEW: fails on any change but an addition. New fields lie in a union with `reserved`,
# which abidiff accepts as long as nothing moves or grows.
compare() { abidiff --no-default-suppression --no-added-syms "$@"; }

# with_types HEADERS OUTPUT: abidiff reads types from debugging information, which a release build
# lacks. This gives each function that the headers declare an empty body, and that information. The
# compiler has held the library's own definitions to the same declarations.
with_types() {
  sed -z 's/\(\nSHMQ_API [^;]*\);/\1 { __builtin_trap(); }/g' "$1/shmq.h" |
    "$CC" -x c - -g -fPIC -shared -I"$1" -o "$2"
}

# The struct that lies in a union with `reserved`.
additions='/^    __extension__ struct {/,/^    };/'

# places_in HEADERS: prints the offset and size of each field that the release has in such a struct.
places_in() {
  {
    printf '#include <stdio.h>\n#include "shmq.h"\nint main(void) {\n'
    sed -n -e 's/^typedef struct \(\w*\) {.*/#undef T\n#define T \1/p' \
      -e "$additions"'s/^ *[a-z][a-z0-9_* ]* \(\w*\);.*/printf("\1 %zu %zu\\n", offsetof(T, \1), sizeof((T){0}.\1));/p' \
      "$release"/source/include/shmq/*.h
    echo '}'
  } | "$CC" -x c - -I"$1" -o places && ./places
}

# compare_types HEADERS: with those of the release. abidiff takes a field that is appended to the
# additions for a change, so it sees the release without them, and their places are compared apart.
compare_types() {
  local old=$release/source/include/shmq
  rm -rf bare
  cp -r "$old" bare
  sed -i "${additions}d" bare/*.h
  with_types bare old.so
  with_types "$1" new.so
  compare --fail-no-debug-info old.so new.so && places_in "$old" >old.places &&
    places_in "$1" >new.places && diff old.places new.places
}

functions_of() { nm -D --defined-only "$1" | awk '$2 == "T" { sub(/@.*/, "", $3); print $3 }' | sort; }

# keeps_the_abi VERSION
keeps_the_abi() {
  skip_without abidiff
  use_release "$1"
  compare "$release/build/lib/libshmq.so" "$BUILD/lib/libshmq.so" ||
    fail "a symbol of release $1, its version or the soname has changed"
  compare_types "$source/include/shmq" || fail "a type of release $1 has changed"
  diff <(functions_of old.so) <(functions_of "$release/build/lib/libshmq.so") ||
    fail "the types of these functions were not compared"
}

keeps_the_abi_of_1_0() { keeps_the_abi 1.0; }
keeps_the_abi_of_1_1() { keeps_the_abi 1.1; }

abidiff_catches_planted_breaks() {
  skip_without abidiff
  use_release 1.1
  # Going back to the release takes symbols away.
  expect_failure shmq_poll compare "$BUILD/lib/libshmq.so" "$release/build/lib/libshmq.so"
  local part edit
  while read -r part edit; do
    rm -rf planted
    cp -r "$source/include/shmq" planted
    sed -i "$edit" planted/*.h
    expect_failure "$part" compare_types planted
  done <<'BREAKS'
shmq_recover /^SHMQ_API shmq_status shmq_recover(/d
shmq_send s/\(shmq_send(.*\)size_t size/\1uint32_t size/
SHMQ_BUSY s/SHMQ_BUSY = 18/SHMQ_BUSY = 28/
max_peers s/uint32_t max_peers;/uint16_t max_peers;/
capacity s/uint64_t capacity;/uint64_t max_message;/; t; s/uint64_t max_message;/uint64_t capacity;/
shmq_options s/const char\* subscription;/& char past_the_reserve[128];/
shmq_message s/uint64_t missed; *\/\* how many a lossy/uint64_t one_more; &/
shmq_queue_stats s/bool anonymous;/& char past_the_reserve[128];/
history s/uint64_t max_messages; /uint64_t max_messages, one_more; /
max_subscriptions s/uint32_t max_subscriptions;/uint16_t max_subscriptions;/
BREAKS
}

says_how_to_get_the_release() {
  mkdir tarball
  local said status=0
  said=$(source=$scratch/tarball CI='' SHMQ_RELEASE_ARCHIVES='' unpack_release 1.0 .) || status=$?
  [[ $status == 77 && $said == *'git fetch --unshallow'*SHMQ_RELEASE_ARCHIVES* ]] ||
    fail "without the history it ended with status $status, and said: $said"
  tar --create --file release-1.0.tar --directory "$source" README.md
  source=$scratch/tarball SHMQ_RELEASE_ARCHIVES=. unpack_release 1.0 tarball
  cmp tarball/README.md "$source/README.md"
}

"$1"
