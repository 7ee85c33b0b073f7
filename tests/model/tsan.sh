#!/usr/bin/env bash
# Builds the library with ThreadSanitizer and runs tsan_*_test.cpp, which get the arguments.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"
source scripts/packages.sh

need build test
build=$build/tsan

cmake -S tests/model/special_build -B "$build" -G Ninja --log-level=WARNING \
  -DCMAKE_CXX_FLAGS="-O1 -g1 -fsanitize=thread"
compile tsan_test

# Older runtimes cannot start where the kernel randomises addresses widely. Containers may refuse
# to turn that off.
fixed_addresses=(setarch --addr-no-randomize)
"${fixed_addresses[@]}" true 2>/dev/null || fixed_addresses=()

# A long history, because a suppression needs the stack of the earlier access.
TSAN_OPTIONS=halt_on_error=1:history_size=7 timeout 600 "${fixed_addresses[@]}" "$build/tsan_test" \
  --gtest_brief=1 "$@"
