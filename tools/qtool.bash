# shellcheck shell=bash
# Bash completion for qtool. Commands and options are read from --help, so they are never stale.

# Prints the entries under the heading $2 of the help text $1, without their descriptions.
_qtool_entries() {
  sed -n "/^$2:\$/,/^\$/ { s/^  \([^ ]\+\( [^ ]\+\)\?\).*/\1/p }" <<<"$1"
}

# Offers the lines of standard input that begin with $1.
_qtool_offer() {
  local line
  while IFS= read -r line; do
    if [[ $line == "$1"* ]]; then COMPREPLY+=("$line"); fi
  done
}

# Prints the named subscriptions of the topic $2. $1 is qtool, and the rest are its options.
_qtool_subscriptions() {
  "$1" inspect --json "${@:3}" -- "$2" 2>/dev/null |
    sed -n '/^  "subscriptions": \[$/,/^  \]/ s/^ *"name": "\([A-Za-z0-9._-]\+\)",$/\1/p'
}

# Offers what begins with $2 for a value or operand that --help calls $1. The other arguments are
# qtool, the queue that has been named, and any --dir.
_qtool_offer_kind() {
  local kind=$1 current=$2
  shift 2
  case $kind in
    NAME | QUEUE | FROM | TO) _qtool_offer "$current" < <("$1" ls --names "${@:3}" 2>/dev/null) ;;
    SUB) _qtool_offer "$current" < <(_qtool_subscriptions "$@") ;;
    A | A,*) _qtool_offer "$current" < <("$1" algorithms | sed '1d; s/ .*//') ;;
    FRAMING) _qtool_offer "$current" < <(printf '%s\n' lines nul u32 whole) ;;
    KEY) _qtool_offer "$current" < <(printf '%s\n' name depth rate) ;;
    NODE) _qtool_offer "$current" < <(printf '%s\n' local interleave none) ;;
    RETENTION) _qtool_offer "$current" < <(printf '%s\n' workqueue interest limits) ;;
    USER) _qtool_offer "$current" < <(compgen -u) ;;
    GROUP) _qtool_offer "$current" < <(compgen -g) ;;
    COMMAND) _qtool_offer "$current" < <(compgen -c -- "$current") ;;
    DIR) compopt -o dirnames 2>/dev/null ;;
    FILE) compopt -o default 2>/dev/null ;;
  esac
}

_qtool() {
  local program=${COMP_WORDS[0]/#\~\//$HOME/} command=${COMP_WORDS[1]}
  local current=${COMP_WORDS[COMP_CWORD]#=}
  COMPREPLY=()
  if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
    _qtool_offer "$current" < <(_qtool_entries "$("$program" --help)" '\(Commands\|Options\)')
    return
  fi

  local help option kind
  help=$("$program" "$command" --help 2>/dev/null) || return
  local -A value_of=()
  local -a options=() operands=() folder=()
  while read -r option kind; do
    options+=("$option")
    value_of[$option]=$kind
  done < <(_qtool_entries "$help" Options)
  mapfile -t operands < <(_qtool_entries "$help" Arguments)

  # After the loop, $option is set if the cursor is on its value.
  local i word position=0 queue=
  option=
  for ((i = 2; i < COMP_CWORD; i++)); do
    word=${COMP_WORDS[i]}
    if [[ $word == = ]]; then
      continue
    elif [[ $option ]]; then
      if [[ $option == --dir ]]; then folder=(--dir "${word/#\~\//$HOME/}"); fi
      option=
    elif [[ $word == -- && $command == work ]]; then
      if ((i + 1 == COMP_CWORD)); then _qtool_offer_kind COMMAND "$current"; fi
      _qtool_offer_kind FILE "$current"
      return
    elif [[ $word == --* ]]; then
      option=${value_of[$word]:+$word}
    else
      if ((++position == 1)); then queue=$word; fi
    fi
  done

  if [[ $option ]]; then
    _qtool_offer_kind "${value_of[$option]}" "$current" "$program" "$queue" "${folder[@]}"
  elif [[ $current == -* || ${operands[position]-} == COMMAND... ]]; then
    _qtool_offer "$current" < <(printf '%s\n' "${options[@]}")
  elif ((${#operands[@]} > 0)); then
    kind=${operands[position]-}
    if [[ ! $kind && ${operands[-1]} == *... ]]; then kind=${operands[-1]}; fi
    _qtool_offer_kind "${kind%...}" "$current" "$program" "$queue" "${folder[@]}"
  fi
}

complete -F _qtool qtool
