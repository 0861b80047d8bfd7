package store

import (
	"context"
	"time"
)

// Client is an application that calls the API.
type Client struct{ ID, Name string }

// APIKey is one of a client's keys, without its secret.
type APIKey struct {
	ID                   string
	Client               Client
	CreatedAt, RevokedAt time.Time
}

// EnsureClient adds c unless its name is taken, and returns the client that
// has the name.
func (t *Tx) EnsureClient(ctx context.Context, c Client) (Client, error) {
	if err := t.exec(ctx, `INSERT INTO clients (id, name) VALUES ($1, $2) ON CONFLICT (name) DO NOTHING`, c.ID, c.Name); err != nil {
		return Client{}, err
	}
	return one(ctx, t.reader, (*Client).fields, `SELECT id, name FROM clients WHERE name = $1`, c.Name)
}

func (c *Client) fields() []any { return []any{&c.ID, &c.Name} }

// AddAPIKey stores a key with the hash of its secret.
func (t *Tx) AddAPIKey(ctx context.Context, k APIKey, hash []byte) error {
	return t.exec(ctx, `INSERT INTO api_keys (id, client_id, hash, created_at) VALUES ($1, $2, $3, $4)`,
		k.ID, k.Client.ID, hash, k.CreatedAt.UnixMicro())
}

// RevokeAPIKey revokes a key. One that is revoked already keeps its time.
func (t *Tx) RevokeAPIKey(ctx context.Context, id string, now time.Time) error {
	return t.exec(ctx, `UPDATE api_keys SET revoked_at = $1 WHERE id = $2 AND revoked_at IS NULL`, now.UnixMicro(), id)
}

// ClientByKey returns the client whose unrevoked key has this hash.
func (r reader) ClientByKey(ctx context.Context, hash []byte) (Client, error) {
	return one(ctx, r.brief(), (*Client).fields, `SELECT c.id, c.name FROM api_keys k JOIN clients c ON c.id = k.client_id
		WHERE k.hash = $1 AND k.revoked_at IS NULL`, hash)
}

// APIKeys returns every key, oldest first.
func (r reader) APIKeys(ctx context.Context) ([]APIKey, error) {
	fields := func(k *APIKey) []any {
		return []any{&k.ID, &k.Client.ID, &k.Client.Name, micros{&k.CreatedAt}, micros{&k.RevokedAt}}
	}
	return all(ctx, r, fields, `SELECT k.id, c.id, c.name, k.created_at, k.revoked_at
		FROM api_keys k JOIN clients c ON c.id = k.client_id ORDER BY k.created_at, k.id`)
}
