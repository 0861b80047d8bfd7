package verifier

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
)

func TestOnlyFreshSignedWebhooksAreRead(t *testing.T) {
	const body = `{"id":"event-1","type":"session.ended"}`
	key := strings.Repeat("k", 32)
	signed := func(key, body string, age time.Duration) *http.Request {
		timestamp := fmt.Sprint(time.Now().Add(-age).Unix())
		mac := hmac.New(sha256.New, []byte(key))
		fmt.Fprintf(mac, "event-1.%s.%s", timestamp, body)
		r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
		r.Header.Set("Webhook-Id", "event-1")
		r.Header.Set("Webhook-Timestamp", timestamp)
		r.Header.Set("Webhook-Signature", "v1,AAAA v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
		return r
	}
	secret := "whsec_" + base64.StdEncoding.EncodeToString([]byte(key)) + "\n"
	if event, err := ReadWebhook(signed(key, body, time.Minute), secret); err != nil || event.Type != "session.ended" {
		t.Errorf("got %+v, %v", event, err)
	}
	var decided protocol.DecisionEvent
	r := signed(key, `{"type":"decision.changed","decisionId":"d"}`, 0)
	if _, err := ReadWebhook(r, secret); err != nil || json.NewDecoder(r.Body).Decode(&decided) != nil || decided.DecisionID != "d" {
		t.Errorf("got %+v, %v", decided, err)
	}
	edited, renamed, unsigned := signed(key, body, 0), signed(key, body, 0), signed(key, body, 0)
	edited.Body = io.NopCloser(strings.NewReader("{}"))
	renamed.Header.Set("Webhook-Id", "event-2")
	unsigned.Header.Del("Webhook-Signature")
	for name, r := range map[string]*http.Request{
		"edited": edited, "renamed": renamed, "unsigned": unsigned, "another key": signed("other", body, 0),
		"old": signed(key, body, 10*time.Minute), "early": signed(key, body, -10*time.Minute),
		"huge": signed(key, body+strings.Repeat(" ", webhookLimit), 0), "no event": signed(key, "[", 0),
	} {
		if _, err := ReadWebhook(r, secret); protocol.CodeOf(err) != CodeWebhookInvalid {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := ReadWebhook(signed("", body, 0), ""); protocol.CodeOf(err) != protocol.CodeBadRequest {
		t.Errorf("with no secret: got %v", err)
	}
}
