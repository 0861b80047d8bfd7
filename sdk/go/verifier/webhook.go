package verifier

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/keybridge/protocol"
)

// CodeWebhookInvalid is the code of a request that [ReadWebhook] does not believe.
const CodeWebhookInvalid protocol.Code = "webhook_invalid"

const (
	webhookTolerance = 5 * time.Minute
	webhookLimit     = 64 << 10
	shortestKey      = 24 // bytes, by Standard Webhooks
)

// ReadWebhook checks a webhook's signature and age, and returns its event. The
// secret is what "keybridge-verifier webhook set" printed. An event can arrive
// twice, with the same ID, and out of order. Ignore types that you do not know.
//
// After a success r.Body can be read again, as for a [protocol.DecisionEvent].
func ReadWebhook(r *http.Request, secret string) (*protocol.SessionEvent, error) {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(strings.TrimSpace(secret), "whsec_"))
	if err != nil || len(key) < shortestKey {
		return nil, &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "That is no webhook secret.", Hint: `Use what "keybridge-verifier webhook set" printed.`}
	}
	invalid := func(detail string) error {
		return &protocol.Problem{Code: CodeWebhookInvalid, Detail: detail, Hint: "Answer 400. If the verifier sent it, check the secret and both clocks."}
	}
	body, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, webhookLimit))
	if err != nil {
		return nil, invalid("The webhook's body cannot be read.")
	}
	timestamp := r.Header.Get("Webhook-Timestamp")
	seconds, err := strconv.ParseInt(timestamp, 10, 64)
	if err != nil || time.Since(time.Unix(seconds, 0)).Abs() > webhookTolerance {
		return nil, invalid("The webhook's time is missing or over five minutes off.")
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(r.Header.Get("Webhook-Id") + "." + timestamp + "."))
	mac.Write(body)
	want := []byte("v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	if !slices.ContainsFunc(strings.Fields(r.Header.Get("Webhook-Signature")), func(got string) bool { return hmac.Equal([]byte(got), want) }) {
		return nil, invalid("The webhook's signature is wrong.")
	}
	var event protocol.SessionEvent
	if err := json.Unmarshal(body, &event); err != nil {
		return nil, invalid("The webhook holds no event.")
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	return &event, nil
}
