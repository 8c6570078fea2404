#!/usr/bin/env bash
# Installs the servers that the cluster tests run against, on Debian. Whatever is already there is left alone.
#   From Debian:  nats-server, etcd, Ceph's gateway as the S3 server, and the tools that tests drive
#   From source:  a current nats-server, into $MORAINE_CACHE_DIR (default ~/.cache/moraine); needs a current Go
set -euo pipefail

nats_version=v2.15.3
cache=${MORAINE_CACHE_DIR:-$HOME/.cache/moraine}

as_root() {
  if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi
}

missing=()
for package in nats-server etcd-server radosgw ceph-mon ceph-osd openssl tmux chromium thrift-compiler; do
  [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
done
if ((${#missing[@]} > 0)); then
  as_root apt-get update
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
fi

if [[ $("$cache/bin/nats-server" --version 2>/dev/null) != *"$nats_version" ]]; then
  if ! command -v go >/dev/null; then
    echo "Building nats-server $nats_version needs Go. Install a current Go, then run this again." >&2
    exit 1
  fi
  mkdir -p "$cache/bin"
  GOBIN=$(realpath "$cache/bin") go install "github.com/nats-io/nats-server/v2@$nats_version"
fi
