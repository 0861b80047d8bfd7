-- +goose Up
-- entity_id is a SAML partner's. removed_at is NULL while the partner is active.
-- stale_sessions is set until the sessions that an earlier revision vouched for have ended.
CREATE TABLE partners (
    id            TEXT PRIMARY KEY,
    name          TEXT NOT NULL UNIQUE,
    entity_id     TEXT UNIQUE,
    revision      INTEGER NOT NULL,
    removed_at    INTEGER,
    sealed_record BLOB NOT NULL,
    stale_sessions INTEGER NOT NULL DEFAULT 0
) STRICT;

-- A user as one partner knows them. id is the partner's ID, a slash and the user's.
CREATE TABLE externals (
    id             TEXT PRIMARY KEY,
    partner_id     TEXT NOT NULL REFERENCES partners ON DELETE CASCADE,
    user_id        TEXT NOT NULL REFERENCES users,
    external_index BLOB UNIQUE,
    vouched        INTEGER NOT NULL,
    disabled       INTEGER NOT NULL,
    unwanted       INTEGER NOT NULL,
    sealed_record  BLOB NOT NULL
) STRICT;
CREATE INDEX externals_by_user ON externals (user_id);
CREATE INDEX externals_by_partner ON externals (partner_id, user_id);

-- Sign-ins at partners. A row goes when its session does.
CREATE TABLE grants (
    id            TEXT PRIMARY KEY,
    partner_id    TEXT NOT NULL REFERENCES partners ON DELETE CASCADE,
    user_id       TEXT NOT NULL REFERENCES users,
    session_id    TEXT NOT NULL,
    sid           TEXT NOT NULL,
    sealed_record BLOB NOT NULL,
    created_at    INTEGER NOT NULL
) STRICT;
CREATE INDEX grants_by_session ON grants (session_id);
CREATE INDEX grants_by_sid ON grants (sid);
CREATE INDEX grants_by_user ON grants (user_id);

ALTER TABLE histories ADD COLUMN chose_username INTEGER NOT NULL DEFAULT 0;
ALTER TABLE histories ADD COLUMN vouched INTEGER NOT NULL DEFAULT 0;
ALTER TABLE histories ADD COLUMN maker_organisation TEXT; -- NULL unless a partner made the account
ALTER TABLE histories ADD COLUMN provider_named INTEGER NOT NULL DEFAULT 0;
