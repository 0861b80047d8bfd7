package outbox

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

const (
	postTimeout = 15 * time.Second
	replyLimit  = 64 << 10
)

func (w *Worker) newClient() *http.Client {
	return &http.Client{
		Timeout: postTimeout,
		// A redirect would take a signed message where the operator did not send it.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: w.roots, MinVersion: tls.VersionTLS12},
			TLSHandshakeTimeout: postTimeout, MaxResponseHeaderBytes: replyLimit, DisableCompression: true,
			MaxIdleConnsPerHost: senders, IdleConnTimeout: time.Minute,
		},
	}
}

func (w *Worker) sendWebhook(ctx context.Context, letter store.Letter, m message) error {
	to, err := w.endpoint(ctx, m.To)
	if errors.Is(err, store.ErrNotFound) {
		return errNoWebhook
	} else if err != nil {
		return err
	}
	return w.post(ctx, to, letter.ID, []byte(m.Body))
}

func (w *Worker) sendText(ctx context.Context, rules *settings.Values, letter store.Letter, m message) error {
	if rules.SMSWebhook == "" {
		return w.keep(letter, ".txt", []byte("To: "+m.To+"\n\n"+m.Body+"\n"))
	}
	to, err := w.smsEndpoint(ctx)
	if err != nil {
		return err
	}
	to.URL = rules.SMSWebhook
	body, err := json.Marshal(map[string]any{"id": letter.ID, "type": "sms.send", "to": m.To, "text": m.Body, "expiresAt": letter.ExpiresAt})
	if err != nil {
		return err
	}
	return w.post(ctx, to, letter.ID, body)
}

// post sends a body signed as Standard Webhooks 1.0 lays down.
func (w *Worker) post(ctx context.Context, to endpoint, id string, body []byte) error {
	timestamp := strconv.FormatInt(w.Now().Unix(), 10)
	mac := hmac.New(sha256.New, to.Key)
	mac.Write([]byte(id + "." + timestamp + "."))
	mac.Write(body)
	_, err := w.do(ctx, Request{Method: http.MethodPost, URL: to.URL, MediaType: "application/json", Body: body, Header: map[string]string{
		"Webhook-Id": id, "Webhook-Timestamp": timestamp, "Webhook-Signature": "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil)),
	}})
	return err
}
