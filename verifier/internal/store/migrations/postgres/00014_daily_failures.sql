-- +goose Up
-- Refusals are counted by the day, and each day's worst are found without reading the rest.
INSERT INTO audit_failures (starts_at, user_id, events)
SELECT starts_at - starts_at % 86400000000, user_id, SUM(events) FROM audit_failures WHERE starts_at % 86400000000 <> 0 GROUP BY 1, 2
ON CONFLICT (starts_at, user_id) DO UPDATE SET events = audit_failures.events + excluded.events;
DELETE FROM audit_failures WHERE starts_at % 86400000000 <> 0;
CREATE INDEX audit_failures_by_count ON audit_failures (starts_at, events, user_id);

CREATE INDEX credentials_by_model ON credentials (model, hardware, model_proven, claimed_virtual, state);
