package outbox

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/url"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

const endpointField = "webhooks.endpoint"

// endpoint is stored sealed. That of text messages takes its URL from the settings.
type endpoint struct {
	Version int    `json:"version"`
	URL     string `json:"url,omitempty"`
	Key     []byte `json:"key"`
}

func newEndpoint(address string) endpoint { return endpoint{version, address, seal.NewKey()} }

// secret is the key as Standard Webhooks libraries take it.
func (e endpoint) secret() string { return "whsec_" + base64.StdEncoding.EncodeToString(e.Key) }

// SetWebhook gives the named client a webhook, and returns its new secret.
func (o *Outbox) SetWebhook(ctx context.Context, client, address string) (string, error) {
	if !transport.SafeURL(address) {
		return "", &protocol.Problem{
			Code: protocol.CodeBadRequest, Detail: "That URL cannot take webhooks.",
			Hint: "Give an https:// URL with no spaces, or an http:// one on localhost.",
		}
	}
	id, err := o.clientID(ctx, client)
	if err != nil {
		return "", err
	}
	return o.replace(ctx, id, address, store.Event{ClientID: id})
}

// RemoveWebhook removes the named client's webhook. What waits for it is given
// up at its next try.
func (o *Outbox) RemoveWebhook(ctx context.Context, client string) error {
	id, err := o.clientID(ctx, client)
	if err != nil {
		return err
	}
	return o.Store.Write(ctx, func(tx *store.Tx) error {
		if err := tx.RemoveEndpoint(ctx, id); errors.Is(err, store.ErrNotFound) {
			return errors.New(`that client has no webhook; "webhook list" shows those that do`)
		} else if err != nil {
			return err
		}
		return tx.Audit(ctx, store.Event{At: o.Now(), Action: store.WebhookRemoved, Outcome: store.OK, ClientID: id})
	})
}

// Webhook names a client's webhook. The rest of its URL may hold a secret.
type Webhook struct{ Client, Origin string }

// Webhooks lists the clients that have one.
func (o *Outbox) Webhooks(ctx context.Context) (hooks []Webhook, err error) {
	rows, err := o.Store.Webhooks(ctx)
	for _, row := range rows {
		if row.Sealed == nil {
			continue
		}
		e, err := o.openEndpoint(row.Client.ID, row.Sealed)
		if err != nil {
			return nil, err
		}
		u, err := url.Parse(e.URL)
		if err != nil {
			return nil, errUnreadable
		}
		hooks = append(hooks, Webhook{row.Client.Name, u.Scheme + "://" + u.Host})
	}
	return hooks, err
}

// SMSSecret returns the secret that signs text messages, or makes a new one.
func (o *Outbox) SMSSecret(ctx context.Context, renew bool) (string, error) {
	if renew {
		return o.replace(ctx, sms, "", store.Event{Detail: "channel=" + sms})
	}
	e, err := o.smsEndpoint(ctx)
	if err != nil {
		return "", err
	}
	return e.secret(), nil
}

// smsEndpoint makes the key at first use, so that no message goes unsigned.
func (o *Outbox) smsEndpoint(ctx context.Context) (endpoint, error) {
	if e, err := o.endpoint(ctx, sms); !errors.Is(err, store.ErrNotFound) {
		return e, err
	}
	sealed, err := o.sealEndpoint(sms, newEndpoint(""))
	if err == nil {
		err = o.Store.Write(ctx, func(tx *store.Tx) error { return tx.AddEndpoint(ctx, sms, sealed) })
	}
	if err != nil && !errors.Is(err, store.ErrExists) {
		return endpoint{}, err
	}
	return o.endpoint(ctx, sms)
}

func (o *Outbox) replace(ctx context.Context, id, address string, event store.Event) (string, error) {
	e := newEndpoint(address)
	sealed, err := o.sealEndpoint(id, e)
	if err != nil {
		return "", err
	}
	event.At, event.Action, event.Outcome = o.Now(), store.WebhookSet, store.OK
	err = o.Store.Write(ctx, func(tx *store.Tx) error { return errors.Join(tx.PutEndpoint(ctx, id, sealed), tx.Audit(ctx, event)) })
	if err != nil {
		return "", err
	}
	return e.secret(), nil
}

func (o *Outbox) clientID(ctx context.Context, name string) (string, error) {
	rows, err := o.Store.Webhooks(ctx)
	if err != nil {
		return "", err
	}
	at := slices.IndexFunc(rows, func(row store.Webhook) bool { return row.Client.Name == name })
	if at < 0 {
		return "", errors.New(`no client has that name; "apikey list" shows them`)
	}
	return rows[at].Client.ID, nil
}

func (o *Outbox) endpoint(ctx context.Context, id string) (endpoint, error) {
	sealed, err := o.Store.Endpoint(ctx, id)
	if err != nil {
		return endpoint{}, err
	}
	return o.openEndpoint(id, sealed)
}

func (o *Outbox) sealEndpoint(id string, e endpoint) ([]byte, error) {
	plain, err := json.Marshal(e)
	return o.Ring.Seal(endpointField, id, plain), err
}

func (o *Outbox) openEndpoint(id string, sealed []byte) (e endpoint, err error) {
	plain, err := o.Ring.Open(endpointField, id, sealed)
	if err != nil || json.Unmarshal(plain, &e) != nil || e.Version != version {
		return endpoint{}, errUnreadable
	}
	return e, nil
}
