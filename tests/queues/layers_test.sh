#!/usr/bin/env bash
# The library's folders are layers: each includes only itself and those before it.
# shellcheck source=tests/support/scratch.sh
source "$(dirname "$0")/../support/scratch.sh"

layers=(shm queues/format queues/algorithms queues/log queues/engines queues/segment
  queues/recovery queues/peer queues/api)

# check_includes TREE
check_includes() {
  local allowed="" layer wrong
  for layer in "${layers[@]}"; do
    allowed+="${allowed:+|}$layer"
    [[ -d $1/$layer ]] || continue
    if wrong=$(grep -rE '#\s*include\s*("|<(shm|queues|tools|bench|tests)/)' "$1/$layer" |
      grep -vE "#include \"($allowed)/[a-z_0-9]+\.hpp\""); then
      fail "$layer may include only ${allowed//|/, }, but has: $wrong"
    fi
  done
}

includes_run_one_way() { check_includes "$source"; }

catches_a_wrong_include() {
  local include
  for include in '"queues/peer/peer.hpp"' '"../peer/peer.hpp"' '<queues/peer/peer.hpp>'; do
    rm -rf queues
    cp -r "$source/queues" .
    echo "#include $include" >>queues/format/gate.hpp
    expect_failure "queues/format may include only" check_includes .
  done
}

no_source_is_loose() {
  local entry
  for entry in "$source"/queues/*; do
    [[ " ${layers[*]} " == *" queues/${entry##*/} "* ]] || fail "$entry is in no layer"
  done
}

"$1"
