#!/usr/bin/env bash
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

git ls-files -z '*.c' '*.h' '*.cpp' '*.hpp' | xargs -0 "$(llvm_tool clang-format)" --dry-run --Werror
git ls-files -z run .ci/run '*.sh' '*.bash' | xargs -0 shellcheck -x
git ls-files -z '*.c' '*.cpp' | xargs -0 -n1 -P "$jobs" "$(llvm_tool clang-tidy)" --quiet -p "$build"
