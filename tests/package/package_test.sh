#!/usr/bin/env bash
# shmq as other projects get it. ctest names one function, and sets $BUILD, $CC and $CXX.
# shellcheck source=tests/support/scratch.sh
source "$(dirname "$0")/../support/scratch.sh"
unset DESTDIR LD_LIBRARY_PATH CFLAGS CXXFLAGS CMAKE_BUILD_TYPE

# The tree is moved afterwards, so a file that holds the prefix fails. Naming the component keeps
# the manifest of a real installation from being overwritten.
install_shmq() {
  cmake --install "$BUILD" --prefix "$scratch/first" --component Unspecified >/dev/null
  mv first prefix
}

copy_project() {
  cp -r "$source/tests/package/$1" user
  cp "$source"/examples/{hello.cpp,c_client.c} user
}

# exchange SENDER RECEIVER: two builds of examples/c_client.c
exchange() {
  "$1" send greetings "from $1"
  expect_output "from $1" "$2" receive greetings
}

links_shared() { [[ $(readelf -d "$1") == *'[libshmq.so.1]'* ]]; }

exchange_between_builds() {
  links_shared "$1/c_shared" || fail "c_shared does not need libshmq.so.1"
  if links_shared "$1/c_static"; then fail "c_static needs libshmq.so.1"; fi
  exchange "$1/c_shared" "$1/c_static"
  exchange "$1/c_static" "$1/c_shared"
}

exports_only_the_api() {
  local list=$source/tests/package/exported_symbols.txt
  export LC_ALL=C
  nm -D --defined-only "$BUILD/lib/libshmq.so" | awk '$2 != "A" { print $3 }' | sort |
    diff "$list" - || fail "the exports differ from $list. A released symbol must never go."
  sed -n 's/^SHMQ_API.* \(shmq_[a-z_]*\)(.*/\1/p' "$source/include/shmq/shmq.h" | sort |
    diff <(sed 's/@.*//' "$list" | sort) - || fail "shmq.h differs from $list"
}

installs_qtool_and_its_manual() {
  install_shmq
  prefix/bin/qtool create greetings
  echo hello | prefix/bin/qtool send greetings
  expect_output hello prefix/bin/qtool recv greetings --drain
  [[ $(ldd prefix/bin/qtool) == *"$scratch/prefix/"*libshmq.so.1* ]] ||
    fail "qtool does not load the library that was installed with it"
  expect_output "complete -F _qtool qtool" \
    bash -c 'source prefix/share/bash-completion/completions/qtool; complete -p qtool'

  skip_without scdoc
  grep -q '^\.TH "qtool" "1"' prefix/share/man/man1/qtool.1
  local function
  while IFS=@ read -r function _; do
    grep -qw "fB$function" prefix/share/man/man3/shmq.3 || fail "shmq(3) leaves out $function"
    expect_output ".so man3/shmq.3" cat "prefix/share/man/man3/$function.3"
  done <"$source/tests/package/exported_symbols.txt"
}

serves_find_package() {
  install_shmq
  copy_project installed
  cmake -S user -B build -DCMAKE_PREFIX_PATH="$scratch/prefix"
  cmake --build build
  exchange_between_builds build
  cmake -S user -B build -DWITH_CXX=ON
  cmake --build build --target hello
  expect_output "resize cat.png" build/hello
  cmake -S prefix/share/doc/shmq/examples -B examples -DCMAKE_PREFIX_PATH="$scratch/prefix"
}

serves_pkg_config() {
  skip_without pkg-config
  install_shmq
  PKG_CONFIG_PATH=$(dirname "$(find "$scratch/prefix" -name shmq.pc)")
  LD_LIBRARY_PATH=$(dirname "$PKG_CONFIG_PATH")
  export PKG_CONFIG_PATH LD_LIBRARY_PATH
  local strict=(-std=c99 -Wall -Wextra -Wpedantic -Werror "$source/examples/c_client.c") flags
  read -ra flags < <(pkg-config --cflags --libs shmq)
  "$CC" -o c_shared "${strict[@]}" "${flags[@]}"
  read -ra flags < <(pkg-config --cflags --libs --static shmq)
  "$CC" -o c_static "${strict[@]}" "${flags[@]/#-lshmq/-l:libshmq.a}"
  exchange_between_builds .
  expect_output "qtool $(pkg-config --modversion shmq)" prefix/bin/qtool --version
}

configures_without_test_packages() {
  local options=(-S "$source" -B build -DCMAKE_DISABLE_FIND_PACKAGE_GTest=ON)
  cmake "${options[@]}" -DBUILD_TESTING=OFF
  expect_failure -DBUILD_TESTING=OFF cmake "${options[@]}" -DBUILD_TESTING=ON
}

serves_fetch_content() {
  skip_without git
  # A repository of the files as they are now, whether or not they are committed.
  mkdir origin
  tar -C "$source" --exclude=.git --exclude-tag-all=CMakeCache.txt --exclude='./build*' -c . |
    tar -C origin --no-same-owner -x
  export GIT_CONFIG_GLOBAL=/dev/null
  git -C origin init --quiet --initial-branch=main
  git -C origin add --all
  git -C origin -c user.name=test -c user.email=test@localhost commit --quiet --message=Snapshot

  copy_project fetched
  cmake -S user -B build -DSHMQ_URL="file://$scratch/origin" -DCMAKE_UNITY_BUILD=ON \
    -DCMAKE_UNITY_BUILD_BATCH_SIZE=32
  cmake --build build --parallel 2
  exchange_between_builds build
  expect_output "resize cat.png" build/cxx/hello
  cmake --install build --prefix installed
  [[ ! -e installed ]] || fail "as a subproject, shmq installs files unasked"
}

makes_a_deb() {
  skip_without dpkg-shlibdeps file scdoc
  (umask 077 && cpack --config "$BUILD/CPackConfig.cmake" -B "$scratch")
  local depends package
  depends=$(dpkg-deb --field shmq_*.deb Depends)
  for package in libc6 libstdc++6 libnuma1 libsystemd0 libfmt; do
    [[ $depends == *"$package"* ]] || fail "it does not depend on $package, but on: $depends"
  done
  if [[ $(dpkg-query -W -f '${db:Status-Status}' libnats-dev 2>/dev/null) == installed ]]; then
    [[ $(dpkg-deb --field shmq_*.deb Recommends) == libnats[0-9]* ]] || fail "it lacks libnats"
  fi
  [[ $depends != *-dev* && $depends != *shmq* ]] || fail "it depends on too much: $depends"

  dpkg-deb --raw-extract shmq_*.deb tree
  grep -q ldconfig tree/DEBIAN/postinst
  expect_output "" find tree -mindepth 1 -not -path 'tree/DEBIAN*' \
    \( -not -path 'tree/usr*' -o -not -perm -o=r \)
  if grep -rI -e "$BUILD" -e /usr/local/ tree/usr/lib; then fail "a file holds a wrong path"; fi
  gzip --test tree/usr/share/man/man{1/qtool.1,3/shmq.3}.gz
  tree/usr/bin/qtool create greetings
  expect_output greetings tree/usr/bin/qtool ls --names
}

"$1"
