#!/usr/bin/env bash
# compare_work.sh [FOLDER]: times qtool work beside xargs -P and GNU parallel on files of FOLDER,
# and work --persistent beside one process for each message. It fails if a result is wrong, or if
# --persistent misses its target.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
source scripts/packages.sh
export LC_ALL=C

rounds=${SHMQ_ROUNDS:-7}
target=30
(($# <= 1)) || fail "it takes one folder at most. Usage: ./run bench-work [FOLDER]"
folder=$(users_path "${1:-/usr/include/linux}")
[[ -d $folder ]] || fail "$folder is not a folder. Name one that has a few hundred files."
need build parallel
configure -DSHMQ_BUILD_TOOLS=ON
compile qtool
PATH=$build/bin:$PATH

scratch=$(mktemp -d)
queues=$(mktemp -d /dev/shm/bench-shmq-XXXXXX)
export SHMQ_DIR=$queues PARALLEL_HOME=$scratch
trap 'rm -rf "$scratch" "$queues"' EXIT
cd "$scratch"

# through_work INPUT SEND_FRAMING RECV_FRAMING WORK_ARGUMENT...: the steps of docs/batch-jobs.md.
# All of them count, from create to rm.
through_work() {
  qtool create in --size 16M
  qtool create out --size 16M
  qtool send in "$1" --framing "$2" --shutdown --timeout 0
  qtool work in --quiet --output out --shutdown "${@:4}"
  qtool recv out --framing "$3"
  qtool rm in out
}

# timed NAME EXPECTED COMMAND...: adds its rate, in lines of output a second, to rates/NAME.
timed() {
  local start=${EPOCHREALTIME/./} microseconds
  "${@:3}" >output
  microseconds=$((${EPOCHREALTIME/./} - start))
  sort output | cmp -s - "$2" || fail "$1 gave wrong results."
  echo $(($(wc -l <"$2") * 1000000 / microseconds)) >>"rates/$1"
}

median() { sort -n "rates/$1" | sed -n "$(((rounds + 1) / 2))p"; }

show() {
  printf '%-32s %8d/s   (%d to %d)\n' "$1" "$(median "$1")" \
    "$(sort -n "rates/$1" | head -1)" "$(sort -n "rates/$1" | tail -1)"
}

mkdir rates
find "$folder" -type f -readable -print0 >all
head --zero-terminated --lines=2000 all >names
[[ -s names ]] || fail "$folder has no file that you can read."
xargs -0 sha256sum -- <names | sort >sums
seq 500 | sort >few
seq 50000 | sort >many
rivals=("qtool work" "xargs -P")
if parallel --version 2>/dev/null | grep -q GNU; then
  rivals+=("GNU parallel")
else
  echo "Leaving out GNU parallel, which is not installed." >&2
fi

for ((round = 1; round <= rounds; round++)); do
  timed "qtool work" sums through_work names nul whole --jobs "$jobs" --argument -- sha256sum --
  timed "xargs -P" sums xargs -0 -a names -P "$jobs" -n 1 sha256sum --
  if ((${#rivals[@]} == 3)); then
    timed "GNU parallel" sums parallel -0 -a names -j "$jobs" sha256sum --
  fi
  timed "one process for each" few through_work few lines lines -- cat
  timed "one persistent process" many through_work many lines lines --persistent -- cat
done

echo "sha256sum on each of $(wc -l <sums) files, $jobs at once. Median of $rounds rounds:"
for rival in "${rivals[@]}"; do show "$rival"; done
echo
echo "Messages through cat, one at once:"
show "one process for each"
show "one persistent process"
ratio=$(($(median "one persistent process") / $(median "one process for each")))
echo "--persistent has $ratio times the rate. The target is $target."
((ratio >= target)) || fail "--persistent misses its target."
