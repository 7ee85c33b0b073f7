"""make_credentials.py FOLDER: writes operator.conf, user.creds, and stranger.creds."""

import base64
import json
import os
import sys
from pathlib import Path

import nkeys


def new_key(kind):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), kind))


def encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=")


def jwt(issuer, subject, **claims):
    header = {"typ": "JWT", "alg": "ed25519-nkey"}
    body = {
        "iss": issuer.public_key.decode(),
        "sub": subject.public_key.decode(),
        "iat": 1,
        "nats": {"version": 2, **claims},
    }
    signed = b".".join(encoded(json.dumps(part).encode()) for part in (header, body))
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


def credentials(account):
    user = new_key(nkeys.PREFIX_BYTE_USER)
    token = jwt(account, user, type="user", subs=-1, data=-1, payload=-1)
    return (
        f"-----BEGIN NATS USER JWT-----\n{token}\n------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
    )


def main(folder):
    operator = new_key(nkeys.PREFIX_BYTE_OPERATOR)
    system, account, unknown = (new_key(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(3))
    core = dict.fromkeys(["subs", "data", "payload", "conn", "imports", "exports"], -1)
    storage = dict.fromkeys(["disk_storage", "mem_storage", "streams", "consumer"], -1)
    accounts = {
        key.public_key.decode(): jwt(operator, key, type="account", limits=limits)
        for key, limits in ((system, core), (account, core | storage))
    }
    (folder / "operator.conf").write_text(
        f"operator: {jwt(operator, operator, type='operator')}\n"
        f"system_account: {system.public_key.decode()}\n"
        "resolver: MEMORY\n"
        f"resolver_preload: {json.dumps(accounts)}\n"
    )
    (folder / "user.creds").write_text(credentials(account))
    (folder / "stranger.creds").write_text(credentials(unknown))


main(Path(sys.argv[1]))
