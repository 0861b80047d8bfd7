#!/usr/bin/env bash
# Runs every fuzz target for the given time. Go takes only one at a time.
set -euo pipefail
cd "$(dirname "$0")/.."

failed=()
while IFS=: read -r file target; do
  echo "== $(dirname "$file") ${target#func }"
  # By default, shrinking one large input may take a minute, which is the whole run.
  go test -run '^$' -fuzz "^${target#func }\$" -fuzztime "$1" -fuzzminimizetime 100x "$(dirname "$file")" || failed+=("${target#func }")
done < <(grep -rEo --include='*_test.go' --exclude-dir=node_modules '^func Fuzz\w+' . | sort)
if ((${#failed[@]})); then
  echo "Failed: ${failed[*]}" >&2
  exit 1
fi
