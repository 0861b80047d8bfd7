// Package outbox sends mail, text messages and webhooks. A message is stored by
// the transaction that causes it, so it is sent if and only if that happened.
package outbox

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// The channels. The values are stored.
const (
	mail    = "mail"
	sms     = "sms"
	webhook = "webhook"
)

const (
	sealedField = "outbox.message"
	version     = 1
	// Patience is how long a message that does not go stale is retried.
	Patience = 72 * time.Hour
)

// Outbox queues and delivers messages.
type Outbox struct {
	Store    *store.Store
	Ring     *seal.Ring
	Settings *settings.Service
	Now      func() time.Time
}

// message is stored sealed. To is an address, a number or a client's ID.
type message struct {
	Version int    `json:"version"`
	To      string `json:"to"`
	Subject string `json:"subject,omitempty"`
	Body    string `json:"body"`
}

// Mail queues plain text, which is dropped if it cannot be delivered within lifetime.
func (o *Outbox) Mail(ctx context.Context, tx *store.Tx, to, subject, body string, lifetime time.Duration) error {
	return o.queue(ctx, tx, mail, uuid.NewString(), message{version, to, subject, body}, lifetime)
}

// Text is [Outbox.Mail] for a telephone number.
func (o *Outbox) Text(ctx context.Context, tx *store.Tx, to, body string, lifetime time.Duration) error {
	return o.queue(ctx, tx, sms, uuid.NewString(), message{Version: version, To: to, Body: body}, lifetime)
}

// Tell queues a webhook to a client, if it has one. event is given the message's ID.
func (o *Outbox) Tell(ctx context.Context, tx *store.Tx, clientID string, event func(id string) any) error {
	if _, err := tx.Endpoint(ctx, clientID); errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	id := uuid.NewString()
	body, err := json.Marshal(event(id))
	if err != nil {
		return err
	}
	return o.queue(ctx, tx, webhook, id, message{Version: version, To: clientID, Body: string(body)}, Patience)
}

func (o *Outbox) queue(ctx context.Context, tx *store.Tx, channel, id string, m message, lifetime time.Duration) error {
	plain, err := json.Marshal(m)
	if err != nil {
		return err
	}
	now := o.Now()
	to := store.Destination{Channel: channel}
	if channel != mail && channel != sms {
		to.ClientID = m.To
	}
	return tx.AddLetter(ctx, store.Letter{ID: id, Destination: to, Sealed: o.Ring.Seal(sealedField, id, plain), CreatedAt: now, ExpiresAt: now.Add(lifetime)})
}
