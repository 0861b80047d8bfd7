-- +goose Up
-- The name that people see. NULL for a user without one.
ALTER TABLE users ADD COLUMN sealed_name BLOB;
