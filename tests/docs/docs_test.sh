#!/usr/bin/env bash
# Keeps the Markdown pages true. ctest names one function, and sets $BUILD, $CC and $CXX.
# shellcheck source=tests/support/scratch.sh
source "$(dirname "$0")/../support/scratch.sh"
shopt -s nullglob
PATH=$BUILD/bin:$PATH
pages=("$source"/*.md "$source"/{docs,examples}/*.md)
if (($# > 1)); then pages=("${@:2}"); fi

# Writes each fenced block to blocks/PAGE:LINE.LANGUAGE. A text block that comes straight after
# another block is its output, and gets that block's name with .expected added.
split_blocks() {
  mkdir blocks
  awk -v top="$source/" '
    /^```/ && file { close(file); previous = file; file = ""; next }
    /^```/ {
      page = index(FILENAME, top) == 1 ? substr(FILENAME, length(top) + 1) : FILENAME
      gsub("/", "_", page)
      file = "blocks/" page ":" FNR "." substr($0, 4)
      if ($0 == "```text" && previous) file = previous ".expected"
      next
    }
    file { print > file; next }
    /./ { previous = "" }
  ' "${pages[@]}"
}

readme_shows_hello() {
  split_blocks
  shown_in_readme cpp hello.cpp
  shown_in_readme python hello.py
}

# shown_in_readme LANGUAGE EXAMPLE
shown_in_readme() {
  local block
  for block in blocks/*README.md:*."$1"; do
    if cmp -s "$block" "$source/examples/$2"; then return; fi
  done
  fail "no $1 block in README.md is the same as examples/$2"
}

page_named() { grep -F -m 1 "/$1" < <(printf '%s\n' "${pages[@]}"); }

readme_leads_to_every_page() {
  local page readme
  readme=$(page_named README.md)
  for page in "$source"/docs/*.md; do
    grep -qF "](docs/${page##*/})" "$readme" || fail "README.md has no link to ${page##*/}"
  done
}

# Designated initialisers compile only in that order.
options_are_listed_in_order() {
  local page
  page=$(page_named api.md)
  diff <(sed -n '/^struct Options/,/^};/p' "$source/include/shmq/options.hpp" |
    grep -oP '^  [\w:]+ \K\w+(?= =|\{)') \
    <(sed -n '/^## Options/,/^## /p' "$page" | grep -oP '^\| \x60\K\w+') ||
    fail "the options in api.md differ from those of shmq::Options"
}

prose_of() { sed '/^```/,//d' "$1"; }

anchors_of() { prose_of "$1" | sed -n 's/^#\+ //p' | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9_\n-'; }

links_lead_somewhere() {
  local page link target wrong=()
  for page in "${pages[@]}"; do
    while read -r link; do
      target=$(dirname "$page")/${link%%#*}
      if [[ $link == '#'* ]]; then target=$page; fi
      if [[ ! -e $target ]] ||
        { [[ $link == *'#'* ]] && ! grep -qxF -- "${link#*#}" <(anchors_of "$target"); }; then
        wrong+=("${page##*/} -> $link")
      fi
    done < <(prose_of "$page" | grep -oP '\]\(\K(?!https?:)[^) ]+')
  done
  ((${#wrong[@]} == 0)) || fail "broken links: ${wrong[*]}"
}

installed_links_lead_somewhere() {
  # Naming the component keeps the manifest of a real installation from being overwritten.
  DESTDIR=$scratch/stage cmake --install "$BUILD" --component Unspecified >/dev/null
  mapfile -t pages < <(find "$scratch/stage" -name '*.md')
  [[ ${pages[*]} == */docs/guide.md* ]] || fail "the guide is not installed"
  links_lead_somewhere
  grep -qF '](guide.md)' "${pages[@]}" || fail "the links between pages have gone too"
}

an_install_without_man_pages_says_so() {
  cmake -S "$source" -B build -DBUILD_TESTING=OFF -DSHMQ_BUILD_TOOLS=OFF -DSHMQ_SCDOC=OFF >/dev/null
  [[ $(cmake --install build/man --prefix prefix 2>&1) == *"man pages are left out"*scdoc* ]] ||
    fail "the install does not say that it has no man pages"
}

# The lines of a page's shell blocks, and its `code spans`.
code_of() {
  sed -n '/^\x60\{3\}sh/,/^\x60\{3\}$/p' "$1"
  prose_of "$1" | grep -oP '\x60[^\x60]+\x60' || true
}

commands_and_options_exist() {
  local page command rest word help wrong=()
  for page in "${pages[@]}"; do
    while read -r _ command rest; do
      help=$(qtool "$command" --help 2>&1) || wrong+=("${page##*/}: qtool $command;")
      while read -r word; do
        grep -qP -- "$word(?![a-z-])" <<<"$help" || wrong+=("${page##*/}: qtool $command $word;")
      done < <(grep -oP '(?<!\S)--[a-z][a-z-]*' <<<"${rest%% -- *}")
    done < <(code_of "$page" | grep -oP '(?<![\w.-])qtool [a-z]+[^|&;#\x60]*' | sort -u)
    while read -r command; do
      grep -q "^  $command " <("$source/run" help) || wrong+=("${page##*/}: ./run $command;")
    done < <(code_of "$page" | grep -oP '\./run \K[a-z-]+' | sort -u)
  done
  ((${#wrong[@]} == 0)) || fail "these do not exist: ${wrong[*]}"
}

# Blocks that change the system, build the project, need special hardware or run for long are left
# to commands_and_options_exist.
shell_blocks_run() {
  local left_out='\b(sudo|systemctl|docker|apt(-get)?|cmake|ctest|git|perf|spin|cc|g\+\+|c\+\+)\s'
  left_out+='|\./run|\.ci/|\b(build|tests|scripts)/|/etc/shmq|/var/|qtool (bench|stress|top)\b'
  left_out+='|--(numa|huge-pages|lock-memory|group|dir)\b'
  split_blocks
  local block count=0
  for block in "$scratch"/blocks/*.sh; do
    if grep -qP "$left_out" "$block"; then continue; fi
    echo "Running ${block##*/}"
    find "$SHMQ_DIR" -mindepth 1 -delete
    (cd "$(mktemp -d -p "$scratch")" && timeout 60 bash -e "$block" </dev/null) ||
      fail "${block##*/} ended with status $?"
    ((++count))
  done
  ((count > 0)) || fail "found no block to run"
}

# The C++ blocks that have an output but no main() become one program, which compiles much faster.
join_fragments() {
  local expected fragments=()
  for expected in blocks/*.cpp.expected; do
    grep -q '^int main(' "${expected%.expected}" || fragments+=("${expected%.expected}")
  done
  ((${#fragments[@]} > 0)) || return 0
  {
    printf '#include <%s>\n' algorithm csignal iostream poll.h shmq/shmq.hpp sys/wait.h thread
    echo 'using namespace std::chrono_literals; int main() {'
    printf '{\n#include "%s"\n}\n' "${fragments[@]/#/$scratch/}"
    echo '}'
  } >blocks/fragments.cpp
  cat "${fragments[@]/%/.expected}" >blocks/fragments.cpp.expected
  rm "${fragments[@]/%/.expected}"
}

programs_print_what_is_shown() {
  split_blocks
  join_fragments
  local expected block compiler count=0
  for expected in blocks/*.{c,cpp}.expected; do
    block=${expected%.expected}
    compiler=("$CXX" -std=c++20)
    if [[ $block == *.c ]]; then compiler=("$CC"); fi
    "${compiler[@]}" -Wall -Wextra -I"$source/include" "$block" -o program \
      -L"$BUILD/lib" -Wl,-rpath,"$BUILD/lib" -lshmq -pthread
    timeout 60 ./program | diff "$expected" - || fail "$block does not print what is shown"
    expect_output "" ls "$SHMQ_DIR"
    ((++count))
  done
  ((count > 0)) || fail "found no program to run"
}

checks_catch_planted_mistakes() {
  tr '~' '\140' >README.md <<'PAGE'
[gone](absent.md) [lost](#absent) ~qtool ls --absent~ ~qtool absent~ ~./run absent~
~~~sh
qtool inspect absent
~~~
~~~c
int main(void) { return 0; }
~~~
~~~text
absent
~~~
PAGE
  local check part
  while read -r check part; do
    expect_failure "$part" bash "$source/tests/docs/docs_test.sh" "$check" "$scratch/README.md"
  done <<'CASES'
readme_shows_hello no cpp block
readme_leads_to_every_page no link to algorithms.md
links_lead_somewhere README.md -> absent.md README.md -> #absent
commands_and_options_exist qtool absent; README.md: qtool ls --absent; README.md: ./run absent;
shell_blocks_run README.md:2.sh ended with status 1
programs_print_what_is_shown README.md:5.c does not print
CASES
  sed '/^| .capacity/{h;d};/^| .max_message. /G' "$source/docs/api.md" >api.md
  expect_failure "options in api.md differ" \
    bash "$source/tests/docs/docs_test.sh" options_are_listed_in_order "$scratch/api.md"
}

"$1"
