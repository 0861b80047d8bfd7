package account

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

// A client's name is the audience of its tokens. It has no colon, which would
// oblige it to be a URI (RFC 7519, section 2).
var clientName = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9._ -]{0,62}[A-Za-z0-9])?$`)

var errUnauthorized = &protocol.Problem{
	Code: protocol.CodeUnauthorized, Detail: "The API key is missing, unknown or revoked.",
	Hint: `Send "Authorization: Bearer KEY" with a key from "keybridge-verifier apikey create NAME".`,
}

// Clients is the register of applications and their API keys.
type Clients struct {
	Store *store.Store
	Now   func() time.Time

	seen sync.Map // the hashes of keys that have worked
}

// CreateKey returns a new key for the named client, which it adds if need be.
// A client's other keys keep working, so that it can change keys with no gap.
func (c *Clients) CreateKey(ctx context.Context, name string) (string, error) {
	if !clientName.MatchString(name) {
		return "", badRequest("That name cannot be used.",
			"Use up to 64 ASCII letters and digits, with dots, hyphens, underscores or spaces between them.")
	}
	row := store.APIKey{ID: "kb_" + strings.ToLower(rand.Text()[:10]), CreatedAt: c.Now()}
	key := row.ID + "_" + rand.Text() + rand.Text()
	err := c.Store.Write(ctx, func(tx *store.Tx) (err error) {
		if row.Client, err = tx.EnsureClient(ctx, store.Client{ID: uuid.NewString(), Name: name}); err != nil {
			return err
		}
		if err := tx.AddAPIKey(ctx, row, hashKey(key)); err != nil {
			return err
		}
		return tx.Audit(ctx, c.event(store.KeyCreated, row))
	})
	if err != nil {
		return "", err
	}
	return key, nil
}

// Revoke revokes the key with this ID, or every key of the client with this
// name, and returns the IDs.
func (c *Clients) Revoke(ctx context.Context, idOrName string) (ids []string, err error) {
	err = c.Store.Write(ctx, func(tx *store.Tx) error {
		keys, err := tx.APIKeys(ctx)
		if err != nil {
			return err
		}
		for _, key := range keys {
			if !key.RevokedAt.IsZero() || key.ID != idOrName && key.Client.Name != idOrName {
				continue
			}
			if err := errors.Join(tx.RevokeAPIKey(ctx, key.ID, c.Now()), tx.Audit(ctx, c.event(store.KeyRevoked, key))); err != nil {
				return err
			}
			ids = append(ids, key.ID)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(ids) == 0 {
		return nil, errors.New(`no active API key has that ID or name; "apikey list" shows them`)
	}
	return ids, nil
}

// Authenticate returns the client that holds a key. Nothing is cached, so a
// revocation holds at once in every process.
func (c *Clients) Authenticate(ctx context.Context, key string) (store.Client, error) {
	hash := hashKey(key)
	client, err := c.Store.ClientByKey(ctx, hash)
	if errors.Is(err, store.ErrNotFound) {
		c.seen.Delete(string(hash))
		return client, errUnauthorized
	} else if err == nil {
		c.seen.LoadOrStore(string(hash), true)
	}
	return client, err
}

// Seen reports whether a key worked when it was last tried here. It is for rate limits, and admits nobody.
func (c *Clients) Seen(key string) bool {
	_, seen := c.seen.Load(string(hashKey(key)))
	return seen
}

func (c *Clients) event(action store.Action, key store.APIKey) store.Event {
	return store.Event{At: c.Now(), Action: action, Outcome: store.OK, ClientID: key.Client.ID, Detail: key.ID}
}

// hashKey can be fast and unsalted because a key has over 256 random bits.
func hashKey(key string) []byte {
	sum := sha256.Sum256([]byte(key))
	return sum[:]
}
