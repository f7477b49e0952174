#!/bin/sh
# Makes a certificate authority, the broker's and the board's certificates, and a password and a certificate for each
# account. Run it again to add accounts or to renew: what exists is kept, but for a server's certificate that has
# another host name or ends within 90 days.
set -eu

if [ $# -lt 2 ]; then
    echo "usage: $0 FOLDER BROKER_HOST [ACCOUNT...]" >&2
    exit 2
fi
folder=$1 host=$2
shift 2
for name in "$host" "$@"; do
    case $name in
        '' | ca | broker | board | grafana | [-.]* | *[!A-Za-z0-9._%~-]*)
            echo "'$name' cannot be used: a name has letters, digits and ._%~- and is not ca, broker, board or grafana" >&2
            exit 2
            ;;
    esac
done
case $host in
    *[!0-9.]*) address=DNS:$host ;;
    *) address=IP:$host ;;
esac

# The folder keeps others out. Its files are readable, because a container reads the ones it mounts as its own user.
umask 022
mkdir -p "$folder"
chmod 700 "$folder"
cd "$folder"

certificate() {
    file=$1 subject=$2 days=$3
    shift 3
    [ ! -e "$file.crt" ] || return 0
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$file.key"
    openssl req -x509 -new -days "$days" -key "$file.key" -subj "/CN=$subject" -out "$file.crt" "$@"
    chmod 644 "$file.key"
}

issue() {
    certificate "$@" -CA ca.crt -CAkey ca.key -addext basicConstraints=critical,CA:FALSE
}

server() {
    if [ -e "$1.crt" ] && ! is_current "$1.crt"; then
        rm "$1.crt"
        echo "the $1's certificate is issued anew, for $host: install $1.crt and $1.key, and restart $3"
    fi
    issue "$1" "$host" "$2" -addext "subjectAltName=$address" -addext extendedKeyUsage=serverAuth
    echo "$1.crt is valid until $(openssl x509 -in "$1.crt" -noout -enddate | cut -d= -f2)"
}

is_current() {
    [ "$(openssl x509 -in "$1" -noout -subject -nameopt RFC2253)" = "subject=CN=$host" ] &&
        openssl x509 -in "$1" -noout -checkend $((90 * 86400)) >/dev/null
}

password() {
    [ -s "$1.password" ] || openssl rand -hex 24 >"$1.password"
}

certificate ca "Greenshift authority" 3650 -addext keyUsage=critical,keyCertSign,cRLSign
chmod 600 ca.key
server broker 3650 "the broker"
server board 820 nginx # Apple's devices refuse a server's certificate of over 825 days
password grafana
for name in greenshift-daemon greenshift-planner office viewer "$@"; do
    password "$name"
    issue "$name" "$name" 3650 -addext extendedKeyUsage=clientAuth
done
for file in *.password; do
    [ "$file" = grafana.password ] || printf '%s:%s\n' "${file%.password}" "$(cat "$file")"
done >accounts
echo "$folder holds the accounts $(cut -d: -f1 accounts | paste -sd' ' -)"
