#!/usr/bin/env bash
# Plants one bug at a time in a tiny project that has our scripts and settings, and expects
# lint.sh to name it.
# shellcheck source=tests/support/scratch.sh
source "$(dirname "$0")/../support/scratch.sh"
unset SHMQ_BUILD_DIR
skip_without jq shellcheck clang-format-19 clang-tidy-19

mkdir scripts build queues tests
cp "$source"/{.clang-format,.clang-tidy,.shellcheckrc,pyproject.toml} .
cp "$source"/scripts/{common,packages,lint,python_env,tidy}.sh scripts
cp "$source/tests/.clang-tidy" tests
jq -n --arg top "$scratch" '[("queues", "tests") + "/" + ("a", "b", "c") + ".cpp"
  | {directory: $top, file: "\($top)/\(.)", command: "c++ -std=c++20 -o x.o -c \($top)/\(.)"}]' \
  >build/compile_commands.json

reset() {
  local name
  for name in {queues,tests}/{a,b,c}; do echo "int ${name#*/}() { return 1; }" >"$name.cpp"; done
}

# catches FILE REPORT LINE...
catches() {
  reset
  printf '%s\n' "${@:3}" >"$1"
  expect_failure "$2" scripts/lint.sh "$(dirname "$1")"/*
  rm "$1"
  echo "Caught: $2"
}

catch_planted_bugs() {
  reset
  scripts/lint.sh

  catches queues/b.cpp 'queues/b.cpp:1:4: error: code should be clang-formatted' 'int  b();'
  catches queues/long.hpp 'queues/long.hpp: over 400 lines' "$(seq -f '// %g' 401)"
  catches queues/script SC2164 '#!/bin/sh' 'cd somewhere'
  catches tests/c.cpp 'tests/c.cpp:1:19: error: use nullptr' 'int* c() { return 0; }'
  catches queues/unbuilt.c bugprone-sizeof-expression 'int d(void) { return sizeof(7); }'
  # The next three are found only in the main file, which a file in a joined unit must count as.
  null_dereference=('int b() {' '  int* p = nullptr;' '  return *p;' '}')
  catches queues/b.cpp 'queues/b.cpp:3:10: error: Dereference of null' "${null_dereference[@]}"
  catches queues/b.cpp misc-unused-using-decls 'namespace n {' 'int f();' '}' 'using n::f;'
  catches queues/b.cpp 'queues/b.cpp:4:10: error: Dereference of null' '#include <stddef.h>' \
    "${null_dereference[@]/b()/main()}"

  echo 'inline int* h() { return 0; }' >queues/h.hpp
  catches queues/b.cpp 'queues/h.hpp:1:26: error: use nullptr' '#include "h.hpp"'

  # Two files that define one name are no fault, and must not hide a fault in a third.
  reset
  cp queues/a.cpp queues/c.cpp
  scripts/lint.sh queues/*.cpp
  printf '%s\n' "${null_dereference[@]}" >queues/b.cpp
  expect_failure 'Dereference of null' scripts/lint.sh queues/*.cpp
}

catch_planted_python_bugs() {
  # The build's own environment, so that the tools are fetched once.
  "$(SHMQ_BUILD_DIR=$BUILD scripts/python_env.sh)" --version
  ln -s "$BUILD"/venv{,.lock} build
  mkdir -p python/shmq examples
  printf '%s\n' 'def f() -> int:' '    return 1' >python/shmq/a.py
  scripts/lint.sh python/shmq/a.py

  catches examples/b.py 'found faults: ruff' 'b  = 1'
  catches examples/b.py F821 'print(absent)'
  catches python/shmq/b.py no-untyped-def 'def f():' '    return 1'
}

"$1"
