#!/usr/bin/env bash
# How ./run installs packages, with stand-ins for apt, dpkg, sudo, CMake and Python.
# `./run test-bare` tries the real ones.
# shellcheck source=tests/support/scratch.sh
source "$(dirname "$0")/../support/scratch.sh"
unset SHMQ_NO_INSTALL SHMQ_PYTHON
exec </dev/null

mkdir bin
cat >bin/stand-in <<'SCRIPT'
#!/usr/bin/env bash
name=${0##*/}
case "$name $*" in
  'id -u') echo "$USER_ID" ;;
  dpkg-query*) [[ " $MISSING " != *" ${*: -1} "* ]] && echo installed ;;
  'apt-get indextargets') echo "$LISTS" ;;
  apt-cache*) echo "Candidate: $CANDIDATE" ;;
  sudo*) echo "sudo $1" >>"$CALLS" && [[ $SUDO == allowed ]] && exec "${@:2}" ;;
  'python3 -m venv'*) mkdir -p "${*: -1}/bin" && ln -sf "$0" "${*: -1}/bin/python" ;;
  systemctl*) echo "systemctl ${*:2}" >>"$CALLS" ;;
  apt-get*) echo "$DEBIAN_FRONTEND apt-get $*" >>"$CALLS" ;;
esac
SCRIPT
chmod +x bin/stand-in
for name in id dpkg-query apt-get apt-cache sudo systemctl cmake ctest python3; do
  ln -s stand-in "bin/$name"
done
export PATH=$scratch/bin:$PATH SHMQ_BUILD_DIR=$scratch/build CALLS=$scratch/calls
export USER_ID=0 MISSING='' LISTS=some CANDIDATE=1.0 SUDO=allowed
touch calls

installed() { sed -n 's/.* install --no-install-recommends //p' calls; }

installs_only_what_is_missing() {
  "$source/run" test
  expect_output "" cat calls
  MISSING="cmake libgtest-dev libdpdk-dev" "$source/run" test 2>said
  expect_output "cmake libgtest-dev" installed
  grep 'Installing missing packages: cmake libgtest-dev' said
  expect_output 0 awk '/^sudo/ { n++ } END { print n + 0 }' calls
}

never_prompts_without_a_terminal() {
  USER_ID=1000 MISSING=cmake "$source/run" test 2>said
  grep 'with sudo: cmake' said
  expect_output cmake installed
  expect_output "" sed '/^sudo --non-interactive$/d; /^noninteractive apt-get .*--yes/d' calls
}

says_what_to_do_without_root() {
  USER_ID=1000 SUDO=refused MISSING=cmake \
    expect_failure 'apt-get install --no-install-recommends cmake' "$source/run" test
  expect_output "" installed
}

installs_nothing_if_told() {
  SHMQ_NO_INSTALL=1 MISSING=cmake "$source/run" test 2>said
  grep 'Not installing.*: cmake' said
  expect_output "" cat calls
}

prefers_our_llvm_version() {
  local lacking=(bash -c "source '$source/scripts/packages.sh'; missing_packages clang-tidy-LLVM")
  MISSING=clang-tidy-19 expect_output clang-tidy-19 "${lacking[@]}"
  MISSING=clang-tidy-19 CANDIDATE='(none)' LISTS='' expect_output clang-tidy-19 "${lacking[@]}"
  MISSING=clang-tidy-19 CANDIDATE='(none)' expect_output "" "${lacking[@]}"
  MISSING="clang-tidy-19 clang-tidy" CANDIDATE='(none)' expect_output clang-tidy "${lacking[@]}"
}

does_without_toml_where_it_is_not_packaged() {
  MISSING="cmake libtomlplusplus-dev" CANDIDATE='(none)' "$source/run" test
  expect_output cmake installed
  : >calls
  MISSING="cmake libtomlplusplus-dev" "$source/run" test
  expect_output "cmake libtomlplusplus-dev" installed
}

leaves_no_server_running() {
  if [[ -e /etc/systemd/system/nats-server.service ]]; then exit 77; fi
  MISSING=nats-server "$source/run" test
  expect_output "mask install unmask disable" \
    xargs < <(grep -oP '\S+(?= (--no-install-recommends )?nats-server)(?<!recommends)' calls)
}

refuses_bad_usage() {
  export MISSING=cmake
  expect_failure 'there is no command tets' "$source/run" tets
  expect_failure "$scratch/absent.txt is not a file" "$source/run" demo absent.txt
  expect_failure 'one file at most' "$source/run" demo one two
  expect_output "" cat calls
}

"$1"
