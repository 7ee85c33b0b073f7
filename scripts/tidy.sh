#!/usr/bin/env bash
# tidy.sh FILE...: clang-tidy on source files, named from the top of the checkout.
#
# Most of clang-tidy's time goes on the system headers that every file includes again. So files that
# share a folder and flags are joined end to end and checked as one. (With #include instead, the
# analyser and some checks would skip them.) A file at fault there is checked again alone, and that
# verdict counts: two files may clash in ways that neither does by itself.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh

# The analyser's default of 225,000 steps a function takes seconds on each that has a few loops.
tidy=("$(llvm_tool clang-tidy)" --quiet --extra-arg=-Wno-unknown-warning-option
  --extra-arg={-Wno-error,-fno-caret-diagnostics}
  --extra-arg={-Xclang,-analyzer-config,-Xclang,max-nodes=20000})
work=$(mktemp -d)
trap 'wait; rm -rf "$work"' EXIT
# Without the precompiled header, which is the compiler's own, and could hide a missing include.
jq 'map(select(.file | contains("cmake_pch") | not)
  | .command |= sub(" -Winvalid-pch .*cmake_pch\\.hxx"; ""))
' "$build/compile_commands.json" >"$work/compile_commands.json"

# Prints "FILE <tab> COMMAND" for the build's files, without the parts that differ in one target.
compile_commands() {
  jq -r --arg top "$(pwd -P)/" --arg alias "$PWD/" 'unique_by(.file)[]
    | [(.file | ltrimstr($top) | ltrimstr($alias)),
       (.command | sub(" -o \\S+ -c .*$"; "") | gsub(" -O\\w"; ""))] | join("\t")
  ' "$work/compile_commands.json"
}

# isolated FILE NUMBER: a file that gives nothing to others gets a namespace to itself. That is a
# program, or a file whose code is all in an unnamed namespace, as a test's is.
isolated() {
  local own="namespace part$2 {" closers='(\n+(\}  // namespace [a-z_:]+\n+)*)$'
  if [[ $1 == *.cpp ]] && grep -q '^int main(' "$1" && ! grep -q '^namespace \w' "$1"; then
    sed -Ez "s,^(.*\n#include[^\n]*\n(#endif\n)*)(.*\nint main\(.*)$,\1$own\3}\n," "$1"
  elif [[ $(grep -c '^namespace {' "$1") != 1 ]]; then
    cat "$1"
  else
    sed -Ez "s,\nnamespace \{(\n.*\n\})  // namespace$closers,\n$own namespace {\1}\2," "$1"
  fi
}

check_alone() { "${tidy[@]}" -p "$work" "$1"; }

# check_together FOLDER COMMAND FILE...
check_together() {
  local folder=$1 command=$2 file line finding i status=0 rest=()
  shift 2
  if (($# == 0)); then return; fi
  if (($# == 1)); then
    check_alone "$1"
    return
  fi
  local unit=$folder/unit.${1##*.} files=("$@") starts=(0)
  : >"$unit"
  for i in "${!files[@]}"; do
    isolated "${files[i]}" "$i" >>"$unit"
    starts+=("$(wc -l <"$unit")")
  done
  "${tidy[0]}" --dump-config "$1" -- >"$folder/.clang-tidy"
  jq -n --arg file "$unit" --arg command "$command -iquote '$PWD/$(dirname "$1")' -c '$unit'" \
    --arg directory "$build" '[{$directory, $file, $command}]' >"$folder/compile_commands.json"
  # In a namespace, main is an ordinary function, which would have to return a value.
  local options=(--extra-arg={-ferror-limit=0,-Wno-return-type} -p "$folder")
  if "${tidy[@]}" "${options[@]}" "$unit" >"$folder/said" 2>&1; then return; fi

  local -A suspected=()
  while IFS=: read -r _ line _ _ finding; do
    for ((i = 0; line > starts[i + 1] && i + 1 < $#; i++)); do :; done
    suspected[${files[i]}]=${suspected[${files[i]}]:-$finding}
  done < <(grep -E "^$unit:[0-9]+:[0-9]+: error: " "$folder/said")
  if ((${#suspected[@]} == 0)); then
    cat "$folder/said"
    return 1
  fi
  for file; do
    if [[ ! ${suspected[$file]:-} ]]; then
      rest+=("$file")
    elif check_alone "$file"; then
      echo "$file is sound, but costs time by clashing with a file beside it:${suspected[$file]}"
    else
      status=1
    fi
  done
  # The others have had their check, unless the unit did not compile or a header is at fault.
  if grep -qP "clang-diagnostic-error|^(?!\Q$unit\E:).*\berror: " "$folder/said"; then
    check_together "$folder" "$command" "${rest[@]}" || status=1
  fi
  return "$status"
}

check_group() {
  local folder files verdict=passed start=$SECONDS
  folder=$(mktemp -d -p "$work")
  mapfile -t files <<<"${groups[$1]%$'\n'}"
  check_together "$folder" "${command_of[${files[0]}]:-}" "${files[@]}" >"$folder/log" 2>&1 ||
    verdict=FAILED
  printf '%-28s %3d files %4d s  %s\n' "${1%% *}" "${#files[@]}" $((SECONDS - start)) "$verdict" \
    >>"$folder/log"
  cat "$folder/log"
  if [[ $verdict == passed ]]; then touch "$folder/passed"; fi
}

declare -A command_of=() groups=() bytes=()
compile_commands >"$work/commands"
while IFS=$'\t' read -r file command; do command_of[$file]=$command; done <"$work/commands"
for file; do
  # For a file that this build leaves out, clang-tidy borrows the flags of one nearby.
  key=$file
  if [[ ${command_of[$file]:-} ]]; then key="$(dirname "$file") ${command_of[$file]}"; fi
  groups[$key]+=$file$'\n'
  bytes[$key]=$((${bytes[$key]:-0} + $(wc -c <"$file")))
done

# Largest first, so that no core idles for long at the end.
running=0
while read -r _ key; do
  if ((running++ >= jobs)); then wait -n || true; fi
  check_group "$key" </dev/null &
done < <(for key in "${!groups[@]}"; do echo "${bytes[$key]} $key"; done | sort -rn)
wait
(($(find "$work" -name passed | wc -l) == ${#groups[@]}))
