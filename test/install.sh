#!/usr/bin/env bash
# Runs the committed tree in the ways that users get it: a fresh clone, `npm pack`, and a git URL.
set -euo pipefail
repo=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
daemon=
trap '[ -z "$daemon" ] || kill "$daemon"; rm -rf "$scratch"' EXIT
export WAXLOG_LISTEN=127.0.0.1:0

# Starts waxlog with the given command, then pastes the three commands that it prints.
try() {
  local name=$1 log="$scratch/$1.log"
  shift
  WAXLOG_HOME="$scratch/$name-home" "$@" >"$log" 2>&1 &
  daemon=$!
  for _ in $(seq 3000); do
    grep -q -- --verify "$log" && break
    kill -0 "$daemon" 2>/dev/null || { daemon=; cat "$log"; exit 1; }
    sleep 0.1
  done
  grep '^  WAXLOG_HOME=' "$log" | bash -e >"$scratch/output"
  grep -q 'My first sealed entry' "$scratch/output"
  kill "$daemon"
  wait "$daemon"
  daemon=
  echo "installed from $name: logs, queries and verifies"
}

git clone -q "$repo" "$scratch/clone"
cd "$scratch/clone"
try clone npm start

npm pack --silent --pack-destination "$scratch" >/dev/null
cd "$scratch"
npm install --loglevel error --global --ignore-scripts --prefix "$scratch/pack" "$scratch"/waxlog-*.tgz
try pack "$scratch/pack/bin/waxlog" up

npm install --loglevel error --global --prefix "$scratch/git" "git+file://$scratch/clone"
try git "$scratch/git/bin/waxlog" up
