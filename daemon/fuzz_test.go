package daemon

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/origin"
	"example.com/keybridge/protocol"
)

func withinScope(rpID string, ids [][]byte) bool {
	return (rpID == "example.com" || rpID == "tax.example.com") && len(ids) <= maxListed &&
		!slices.ContainsFunc(ids, func(id []byte) bool { return len(id) == 0 || len(id) > authdata.MaxCredentialID })
}

func FuzzOptions(f *testing.F) {
	f.Add(`{"challenge":"AQ","rp":{"id":"example.com"},"user":{"id":"AQ"},"timeout":9,"pubKeyCredParams":[{"type":"public-key","alg":-7}],` +
		`"excludeCredentials":[{"type":"public-key","id":"Ag"}],"extensions":{"appidExclude":"https://example.com/u2f"}}`)
	f.Add(`{"challenge":"AQ","rpId":"tax.example.com","allowCredentials":[{"type":"public-key","id":"Ag"}],"extensions":{"appid":"https://example.com"}}`)
	f.Add(`{"challenge":"AQ","rpId":"com","rp":{"id":"ample.com"},"user":{"id":"AQ"}}`)
	site := must(origin.Parse("https://tax.example.com"))
	f.Fuzz(func(t *testing.T, body string) {
		var create protocol.CreationOptions
		if decode([]byte(body), &create) == nil {
			r, err := checkCreation(site, &create, nil)
			if err == nil && (!withinScope(r.RP.ID, r.Exclude) || len(r.User.ID) == 0 || len(r.User.ID) > maxUserID || len(r.Algorithms) == 0) {
				t.Errorf("would create %+v", r)
			}
		}
		var get protocol.RequestOptions
		if decode([]byte(body), &get) != nil {
			return
		}
		if r, err := checkRequest(site, &get, nil); err == nil && (!withinScope(r.RPID, r.Allow) || (len(r.Allow) == 0) != (len(get.AllowCredentials) == 0)) {
			t.Errorf("would ask for %+v", r)
		}
		if wait := timeout(get.Timeout); wait < minTimeout || wait > maxTimeout {
			t.Errorf("would wait %v", wait)
		}
		if data, err := clientData("webauthn.get", get.Challenge, site, nil); err == nil &&
			(!json.Valid(data) || !strings.HasSuffix(string(data), `"origin":"https://tax.example.com","crossOrigin":false}`)) {
			t.Errorf("would sign %s", data)
		}
	})
}
