#!/usr/bin/env bash
# lint.sh [FILE...]: runs each linter on those files, or on the whole project. The build folder
# must be configured.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

if (($# > 0)); then
  files=()
  for file; do
    [[ -f $(users_path "$file") ]] || fail "$file is not a file. Name files, or none to lint all."
    files+=("$(realpath --relative-to=. "$(users_path "$file")")")
  done
else
  mapfile -t files < <(find . -mindepth 1 -type d \( -name .git -o -path './build*' -o \
    -exec test -f {}/CMakeCache.txt \; \) -prune -o -type f -printf '%P\n' | sort)
fi

code=() sources=() scripts=() python=() package=()
for file in "${files[@]}"; do
  case $file in
    *.c | *.cpp) code+=("$file") sources+=("$file") ;;
    *.h | *.hpp) code+=("$file") ;;
    python/*.py | python/*.pyi) python+=("$file") package=(python/shmq) ;;
    *.py) python+=("$file") ;;
    *.sh | *.bash) scripts+=("$file") ;;
    *) if grep -qE '^#!.*\b(ba)?sh\b' <(head -n 1 "$file"); then scripts+=("$file"); fi ;;
  esac
done

check_format() { "$(llvm_tool clang-format)" --dry-run --Werror "$@"; }

# Their verdicts differ between versions.
python_tool() { "$(scripts/python_env.sh 'ruff==0.17.*' 'mypy==2.5.*')" -m "$@"; }

check_python() {
  local status=0
  python_tool ruff format --no-cache --diff "$@" || status=1
  python_tool ruff check --no-cache "$@" && return "$status"
}

check_types() { python_tool mypy --strict --cache-dir "$build/mypy" "$@"; }

check_length() {
  awk 'FNR == 401 { print FILENAME ": over 400 lines. Split it."; long = 1 } END { exit long }' "$@"
}

failed=()
# lint NAME COMMAND FILE...
lint() {
  if (($# == 2)); then return; fi
  say "$1: $(($# - 2)) files"
  "${@:2}" || failed+=("$1")
}

lint clang-format check_format "${code[@]}"
lint length check_length "${code[@]}" "${python[@]}"
lint shellcheck shellcheck "${scripts[@]}"
lint ruff check_python "${python[@]}"
lint mypy check_types "${package[@]}"
lint clang-tidy scripts/tidy.sh "${sources[@]}"
((${#failed[@]} == 0)) || fail "these found faults: ${failed[*]}"
say "The linters found nothing"
