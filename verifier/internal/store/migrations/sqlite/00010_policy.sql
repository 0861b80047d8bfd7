-- +goose Up
-- The highest revision is in force.
CREATE TABLE policies (
    revision    INTEGER PRIMARY KEY,
    sealed_text BLOB NOT NULL
) STRICT;

-- Short-lived values. id is a secret's keyed hash.
CREATE TABLE slips (
    id           TEXT PRIMARY KEY,
    sealed_value BLOB NOT NULL,
    expires_at   INTEGER NOT NULL
) STRICT;
CREATE INDEX slips_by_expiry ON slips (expires_at);

-- The latest pause of a day or more ran from slept_at to woke_at. verified_email is an email_index.
CREATE TABLE histories (
    user_id                   TEXT PRIMARY KEY REFERENCES users,
    seen_at                   INTEGER NOT NULL,
    slept_at                  INTEGER,
    woke_at                   INTEGER,
    verified_email            BLOB,
    question_changed_email_at INTEGER,
    self_named_at             INTEGER, -- when the owner last chose the username or address
    weak_change_at            INTEGER -- when one factor alone added another, or changed the address
) STRICT;
INSERT INTO histories (user_id, seen_at) SELECT user_id, MAX(last_used_at) FROM factors WHERE last_used_at IS NOT NULL GROUP BY user_id;

-- Addresses and device cookies, by keyed hash.
CREATE TABLE sightings (
    user_id     TEXT NOT NULL REFERENCES users,
    place_index BLOB NOT NULL,
    proven      INTEGER NOT NULL,
    seen_at     INTEGER NOT NULL,
    PRIMARY KEY (user_id, place_index)
) STRICT;

-- Partial, so that only a refusal pays for it.
CREATE INDEX audit_refusals ON audit_events (user_id, occurred_at) WHERE outcome <> 'ok';

-- Step-ups and holds. due_at is when an open one is declined, or a closed one forgotten.
CREATE TABLE decisions (
    id            TEXT PRIMARY KEY,
    client_id     TEXT NOT NULL REFERENCES clients,
    user_id       TEXT NOT NULL REFERENCES users,
    outcome       TEXT NOT NULL,
    queued        INTEGER NOT NULL,
    sealed_record BLOB NOT NULL,
    created_at    INTEGER NOT NULL,
    due_at        INTEGER NOT NULL
) STRICT;
CREATE INDEX decisions_by_user ON decisions (user_id);
CREATE INDEX decisions_by_due ON decisions (due_at);
CREATE INDEX decisions_queued ON decisions (outcome, created_at) WHERE queued;

CREATE TABLE role_assignments (
    user_id     TEXT NOT NULL REFERENCES users,
    resource    TEXT NOT NULL,
    role        TEXT NOT NULL,
    assigned_at INTEGER NOT NULL,
    used_at     INTEGER,
    PRIMARY KEY (user_id, resource, role)
) STRICT;
CREATE INDEX role_holders ON role_assignments (resource, role, user_id);

-- id is the user's ID, a slash and the resource.
CREATE TABLE resource_attributes (
    id            TEXT PRIMARY KEY,
    user_id       TEXT NOT NULL REFERENCES users,
    sealed_values BLOB NOT NULL
) STRICT;
CREATE INDEX resource_attributes_by_user ON resource_attributes (user_id);

CREATE TABLE questions (
    user_id    TEXT PRIMARY KEY REFERENCES users,
    sealed_set BLOB NOT NULL
) STRICT;

-- year is the calendar year of the filing.
CREATE TABLE ssn_uses (
    ssn_index BLOB NOT NULL,
    year      INTEGER NOT NULL,
    user_id   TEXT NOT NULL REFERENCES users,
    PRIMARY KEY (ssn_index, year, user_id)
) STRICT;
CREATE INDEX ssn_uses_by_year ON ssn_uses (year, user_id);
CREATE TABLE ssn_flags (
    year    INTEGER NOT NULL,
    user_id TEXT NOT NULL REFERENCES users,
    PRIMARY KEY (year, user_id)
) STRICT;
