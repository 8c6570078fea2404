#!/usr/bin/env bash
# Lints, checks and tests clients/python. Arguments go to pytest. A skipped test fails the run.
# What is missing gets installed: Java on Debian, and a virtual environment in $MORAINE_CACHE_DIR (default
# ~/.cache/moraine). The tests run dist/ and a mini cluster, so run install-services.sh and `npm run build` first.
set -euo pipefail
cd "$(dirname "$0")/../clients/python"

environment=${MORAINE_CACHE_DIR:-$HOME/.cache/moraine}/python

as_root() {
  if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi
}

missing=()
command -v java >/dev/null || missing+=(default-jre-headless)
command -v openssl >/dev/null || missing+=(openssl)
python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
if ((${#missing[@]} > 0)); then
  if ! command -v apt-get >/dev/null; then
    echo "The Python tests need Python 3.11 or later with venv, Java 17 or later, and OpenSSL." >&2
    exit 1
  fi
  as_root apt-get update
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
fi

"$environment/bin/python" -m pip --version >/dev/null 2>&1 || python3 -m venv --clear "$environment"
export PATH=$environment/bin:$PATH
# Not editable, so that the tests see what a user's install holds. Pip installs a folder anew each time.
python -m pip install --quiet --disable-pip-version-check '.[spark,dev]'

ruff check
ruff format --check
mypy
MORAINE_FORBID_SKIPS=true pytest "$@"
