#!/usr/bin/env bash
# compare_release.sh [COMMIT [ALGORITHM...]]: the speed of each algorithm, over its speed in an
# earlier libshmq. One benchmark program measures both, in turns.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

release_1_0=2a98dd314f72403edee18df17c864ff912417c93
rounds=${SHMQ_ROUNDS:-7}
[[ $rounds =~ ^[1-9][0-9]{0,3}$ ]] || fail "SHMQ_ROUNDS must be a number from 1 to 9999."

need build profile
commit=$(git rev-parse --quiet --verify --end-of-options "${1:-$release_1_0}^{commit}") ||
  fail "this checkout has no commit ${1:-$release_1_0}. Fetch the history: git fetch --unshallow"
configure -DSHMQ_BUILD_TOOLS=ON
compile qtool
qtool=$build/bin/qtool

# It is preloaded under a name of its own. Its functions then take the place of the new library's,
# which is still there for those that came later.
earlier=$build/earlier/$commit
library=$earlier/libshmq-earlier.so
if [[ ! -f $library ]]; then
  say "Building the library of ${commit:0:7}"
  mkdir -p "$earlier/source"
  git archive "$commit" | tar -x -C "$earlier/source"
  cmake -S "$earlier/source" -B "$earlier/build" --log-level=WARNING -DBUILD_TESTING=OFF \
    -DSHMQ_BUILD_TOOLS=OFF -DSHMQ_INSTALL=OFF >/dev/null
  cmake --build "$earlier/build" --parallel "$jobs" --target shmq_static >/dev/null
  "${CXX:-c++}" -shared -o "$library" -Wl,--version-script="$earlier/source/cmake/libshmq.map" \
    -Wl,--whole-archive "$earlier/build/lib/libshmq.a" -Wl,--no-whole-archive -lnuma -pthread
fi
with_earlier() { LD_PRELOAD=$library "$@"; }
bindings=$(LD_DEBUG=bindings with_earlier "$qtool" algorithms 2>&1)
[[ $bindings == *"to $library"*shmq_algorithm* ]] ||
  fail "cannot preload $library. Use a build folder without spaces or colons in its path."

algorithms=("${@:2}")
if ((${#algorithms[@]} == 0)); then
  mapfile -t algorithms < <(with_earlier "$qtool" algorithms --json | jq -r '.[].name')
fi

# measure ALGORITHM WORKLOAD [with_earlier]
measure() {
  "${@:3}" "$qtool" bench --algorithm "$1" --workload "$2" --against none --rounds 1 \
    --duration 40ms --warm-up 10ms --quiet --json
}

# Prints two results for each round: the new library's, then the earlier one's.
measure_both() {
  local round new old
  for ((round = 0; round < rounds; round++)); do
    if ((round % 2 == 0)); then old=$(measure "$@" with_earlier) || exit; fi
    new=$(measure "$@") || exit
    if ((round % 2 == 1)); then old=$(measure "$@" with_earlier) || exit; fi
    printf '[%s,%s]\n' "$new" "$old"
  done
}

# The median of the ratios within the rounds that stayed on near cores, and on far ones.
medians() {
  jq -rs '
    def speed: .metrics | .messages_per_second.median // 1 / .round_trip_ns.median;
    def median: sort | (.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2;
    . as $rounds | ["near", "far"] | map(. as $cores
      | [$rounds[] | map(.results[0][$cores]) | select(all) | (.[0] | speed) / (.[1] | speed)]
      | if length == 0 then "-" else "\(median * 100 | round / 100)x (\(length))" end)
    | join("\t")'
}

say "Speed over that of ${commit:0:7}: above 1 is faster. In brackets, the rounds."
row() { printf '%-12s %14s %14s %18s %18s\n' "$@"; }
row algorithm 'stream, near' 'stream, far' 'round trip, near' 'round trip, far'
for algorithm in "${algorithms[@]}"; do
  stream=$(measure_both "$algorithm" stream | medians)
  round_trip=$(measure_both "$algorithm" round-trip | medians)
  IFS=$'\t' read -r -a cells <<<"$stream"$'\t'"$round_trip"
  row "$algorithm" "${cells[@]}"
done
