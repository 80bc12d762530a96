#!/usr/bin/env bash
# Sourced by scripts that need a throwaway PostgreSQL server. Installs it if it is missing.

server_programs() { printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1; }

# The server refuses to run as root.
unprivileged() {
    ((EUID != 0)) || set -- setpriv --reuid 65534 --regid 65534 --clear-groups "$@"
    (cd / && "$@")
}

PATH=$PATH:$(server_programs):/usr/sbin
if ! hash initdb openssl ps pgbouncer 2>/dev/null; then
    install=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    ((EUID == 0)) || install=(sudo "${install[@]}")
    "${install[@]}" update
    "${install[@]}" install -y --no-install-recommends postgresql openssl procps pgbouncer
    PATH=$PATH:$(server_programs)
fi
# Debian's wrappers in /usr/bin take far longer to start than the programs themselves.
PATH=$(dirname "$(realpath "$(command -v initdb)")"):$PATH
unset "${!PG@}"

# Starts a server that listens only on a socket in an empty folder, and prints its URL. Further
# arguments are its options.
start_server() {
    ((EUID != 0)) || chown 65534 "$1"
    unprivileged initdb -D "$1/data" -U jeton -A trust -E UTF8 --no-locale --no-sync >/dev/null
    unprivileged pg_ctl -s -D "$1/data" -l "$1/log" start -o "-h '' -k $*" >&2
    echo "postgresql://jeton@/postgres?host=$1"
}

stop_server() {
    unprivileged pg_ctl -s -D "$1/data" -m immediate stop || true
    rm -rf "$1"
}
