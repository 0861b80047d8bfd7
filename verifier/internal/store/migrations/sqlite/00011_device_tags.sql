-- +goose Up
-- TPM keys that say "same machine". They are kept apart from credentials, so
-- that no sign-in can find one.
CREATE TABLE device_tags (
    id                 TEXT PRIMARY KEY,
    user_id            TEXT NOT NULL REFERENCES users,
    webauthn_id        BLOB NOT NULL,
    public_key         BLOB NOT NULL,
    algorithm          INTEGER NOT NULL,
    counter            INTEGER NOT NULL,
    sealed_attestation BLOB NOT NULL,
    created_at         INTEGER NOT NULL,
    last_used_at       INTEGER,
    UNIQUE (user_id, webauthn_id)
) STRICT;
