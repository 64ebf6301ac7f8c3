#!/bin/sh
# Gives each client a random password at the first start, in a folder that only it will mount.
set -eu
cd "$1"
mkdir -p party
umask 077

for secret in agent/password agent/token plant/password party/password operator/password postgres/password; do
    [ -s "$secret" ] || head -c 24 /dev/urandom | od -An -tx1 | tr -d ' \n' > "$secret"
done

rm -f broker/passwords
for client in agent plant party operator; do
    echo "$client:$(cat $client/password)" >> broker/passwords
done
# A pool's members have a line each, as NAME:PASSWORD.
[ ! -f operator/members ] || cat operator/members >> broker/passwords
mosquitto_passwd -U broker/passwords
echo "*:*:*:trader:$(cat postgres/password)" > agent/pgpass

# Each file belongs to the user that its image runs as. Nobody else may read it.
chmod 600 ./*/*
if [ "$(id -u)" = 0 ]; then
    chown 10001 agent/* plant/*
    chown 1883:1883 broker/passwords
    chown 999 postgres/password
fi
