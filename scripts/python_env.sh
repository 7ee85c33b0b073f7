#!/usr/bin/env bash
# python_env.sh [REQUIREMENT...]: makes the virtual environment `venv` in the build folder, installs
# from PyPI the requirements that it has not had yet, and prints the path of its python.
# $SHMQ_PYTHON names the interpreter of a new environment.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

venv=$build/venv
# Written last, so an environment whose making was cut short is made again.
installed=$venv/requirements.installed

mkdir -p "$build"
exec 9>"$build/venv.lock"
flock 9

if [[ ! -f $installed ]] || ! "$venv/bin/python" -c '' 2>/dev/null; then
  "${SHMQ_PYTHON:-python3}" -m venv --clear "$venv" >&2 ||
    fail "cannot make a virtual environment. On Debian or Ubuntu: sudo apt-get install python3-venv"
  touch "$installed"
fi

missing=()
for requirement; do
  grep -qxF -- "$requirement" "$installed" || missing+=("$requirement")
done
if ((${#missing[@]} > 0)); then
  if [[ ${SHMQ_NO_INSTALL:-} ]]; then
    say "Not installing these from PyPI, because SHMQ_NO_INSTALL is set: ${missing[*]}"
  else
    say "Installing from PyPI into $venv: ${missing[*]}"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "${missing[@]}" >&2 ||
      fail "pip could not install them. Check the network and pip's index, then try again."
    printf '%s\n' "${missing[@]}" >>"$installed"
  fi
fi
echo "$venv/bin/python"
