#!/usr/bin/env bash
# Installs the Python package as users do, and tests it outside the checkout. ctest names one
# function, and sets $BUILD, $CC and $CXX.
# shellcheck source=tests/support/scratch.sh
source "$(dirname "$0")/../support/scratch.sh"
unset PYTHONPATH
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

# A repository of the checkout as it is now, with any uncommitted changes.
make_clone() {
  git -C "$source" rev-parse 2>/dev/null || skip "this is not a git checkout"
  mkdir clone
  git -C "$source" ls-files -z --cached --others --exclude-standard |
    tar -C "$source" --null --ignore-failed-read -T - -c | tar -C clone -x
  git -C clone init --quiet
  git -C clone add --all
  git -C clone -c user.name=test -c user.email=test@example.invalid commit --quiet -m 'A copy'
}

skip() {
  echo "Skipped: $*."
  exit 77
}

# Prints "MINOR PATH" for each Python from 3.10 on that is installed and has its headers.
installed_pythons() {
  local python
  for python in "$(command -v python3)" /usr/bin/python3 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3; do
    "$python" - 2>/dev/null <<'PYTHON' || true
import ensurepip, os, sys, sysconfig
if sys.version_info >= (3, 10) and os.path.exists(sysconfig.get_path("include") + "/Python.h"):
    print(sys.version_info.minor, sys.executable)
PYTHON
  done | sort -n
}

# from_conda_forge VERSION: prints its path. Fails without micromamba.
from_conda_forge() {
  command -v micromamba >/dev/null &&
    micromamba create --quiet --yes --prefix "$scratch/conda" --channel conda-forge \
      "python$1" >&2 && echo "$scratch/conda/bin/python3"
}

# use_python PATH: makes a new environment with it, and enters that.
use_python() {
  "$1" -m venv --clear environment
  PATH=$scratch/environment/bin:$PATH
  python --version
}

# Runs a copy of the tests, where no source of the package can be found.
test_installed_package() {
  rm -rf clone/python
  python -c 'import shmq, sys; assert shmq.__file__.startswith(sys.prefix), shmq.__file__'
  pip install pytest "$@"
  (cd clone && python -m pytest --quiet)
}

installs_from_a_clone_on_the_oldest_python() {
  local minor python method suite runs=() run
  make_clone
  read -r minor python < <(installed_pythons) || skip "no Python from 3.10 on has its headers"
  if ((minor > 10)); then python=$(from_conda_forge '=3.10' || echo "$python"); fi
  use_python "$python"
  (cd clone && pip install .)
  # These mostly sleep, so they run side by side.
  for method in fork spawn forkserver; do
    for suite in queues pool; do
      python clone/tests/python/cpython_suites.py "$suite" "$method" >"$suite-$method" 2>&1 &
      runs+=("$!:$suite-$method")
    done
  done
  for run in "${runs[@]}"; do
    wait "${run%:*}" || (($? == 77)) || fail "CPython's tests, ${run#*:}: $(cat "${run#*:}")"
    echo "CPython's tests, ${run#*:}: $(tail -n 3 "${run#*:}" | xargs)"
  done
  # Without NumPy, which is optional.
  test_installed_package
}

makes_a_wheel_from_git_on_the_newest_python() {
  local python
  make_clone
  python=$(from_conda_forge '>=3.14' || installed_pythons | tail -n 1 | cut -d ' ' -f 2-)
  use_python "$python"
  pip install auditwheel patchelf
  # This builds as `pip install git+file://...` does, and keeps the wheel.
  pip wheel --wheel-dir built "git+file://$scratch/clone"
  auditwheel repair --wheel-dir repaired built/shmq-*.whl
  use_python "$python"
  pip install --no-index repaired/shmq-*manylinux*.whl
  local libraries
  libraries=$(ldd environment/lib/python3*/site-packages/shmq/_core*.so)
  grep 'libnuma.*shmq\.libs' <<<"$libraries" || fail "the wheel lacks libnuma: $libraries"
  if grep libshmq <<<"$libraries"; then fail "the library is not linked in"; fi
  ls environment/lib/python3*/site-packages/shmq/{py.typed,_core.pyi}
  test_installed_package numpy
}

names_a_missing_system_package() {
  make_clone
  use_python python3
  # Libraries are then looked for in this empty folder alone.
  local hidden="-DCMAKE_FIND_ROOT_PATH=$SHMQ_DIR -DCMAKE_FIND_ROOT_PATH_MODE_LIBRARY=ONLY"
  CMAKE_ARGS=$hidden PIP_QUIET=0 expect_failure libnuma-dev pip install ./clone
}

"$1"
