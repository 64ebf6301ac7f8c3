#!/bin/sh
# Gives each client a random password at the first start, in a folder that only it will mount.
set -eu
cd "$1"

for secret in agent/password agent/token plant/password operator/password postgres/password; do
    [ -s "$secret" ] || head -c 24 /dev/urandom | od -An -tx1 | tr -d ' \n' > "$secret"
done

: > broker/passwords
for client in agent plant operator; do
    echo "$client:$(cat $client/password)" >> broker/passwords
done
mosquitto_passwd -U broker/passwords
chmod 644 ./*/*

# PostgreSQL's client ignores a password file that others can read.
echo "*:*:*:trader:$(cat postgres/password)" > agent/pgpass
chmod 600 agent/pgpass
[ "$(id -u)" != 0 ] || chown 10001 agent/pgpass
