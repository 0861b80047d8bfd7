-- +goose Up
-- TPM keys that say "same machine". They are kept apart from credentials, so
-- that no sign-in can find one.
CREATE TABLE device_tags (
    id                 TEXT PRIMARY KEY,
    user_id            TEXT NOT NULL REFERENCES users,
    webauthn_id        BYTEA NOT NULL,
    public_key         BYTEA NOT NULL,
    algorithm          BIGINT NOT NULL,
    counter            BIGINT NOT NULL,
    sealed_attestation BYTEA NOT NULL,
    created_at         BIGINT NOT NULL,
    last_used_at       BIGINT,
    UNIQUE (user_id, webauthn_id)
);
