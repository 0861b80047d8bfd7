package verifier

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

func FuzzWebhook(f *testing.F) {
	f.Add("1", "{}", "v1,other %s")
	f.Add("2", "{}", "%s")
	f.Add("1", "{ }", "%s")
	key := make([]byte, 32)
	f.Fuzz(func(t *testing.T, id, body, signatures string) {
		now, mac := fmt.Sprint(time.Now().Unix()), hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "1.%s.{}", now)
		signature := "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
		_, err := ReadWebhook(&http.Request{Body: io.NopCloser(strings.NewReader(body)), Header: http.Header{
			"Webhook-Id": {id}, "Webhook-Timestamp": {now}, "Webhook-Signature": {strings.ReplaceAll(signatures, "%s", " "+signature+" ")},
		}}, "whsec_"+base64.StdEncoding.EncodeToString(key))
		if signed := id == "1" && body == "{}" && strings.Contains(signatures, "%s"); signed != (err == nil) {
			t.Errorf("signed: %t, yet %v", signed, err)
		}
	})
}
