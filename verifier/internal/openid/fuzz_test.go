package openid

import (
	"errors"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
)

func FuzzRedirect(f *testing.F) {
	registered := []string{"https://app.example/in?a=b", "http://127.0.0.1/in", "http://[::1]:8080/in", "http://localhost:8080/in"}
	for _, seed := range append(slices.Clone(registered), "http://127.0.0.1:50000/in", "http://[::1]/in", "http://127.0.0.1:1@app.example/in", "http://localhost:1/in") {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, address string) {
		exact := slices.Contains(registered, address)
		if returnsTo(&partner.Partner{}, registered, address) != exact {
			t.Errorf("a confidential client and %q", address)
		}
		if !returnsTo(&partner.Partner{Public: true}, registered, address) || exact {
			return
		}
		u, err := url.Parse(address)
		if err != nil || address != "http://"+u.Host+"/in" || u.Hostname() != "127.0.0.1" && u.Hostname() != "::1" {
			t.Errorf("a public client may return to %q", address)
		}
	})
}

func FuzzAuthorizeParameters(f *testing.F) {
	valid := "response_type=code&scope=openid+email&code_challenge_method=S256&code_challenge=" + strings.Repeat("a", 43)
	for _, more := range []string{"&prompt=none&max_age=5&state=s&nonce=n&acr_values=a+b", `&claims={"id_token":{"acr":{"values":["a"]}}}`, "&scope=openid", "&request=a"} {
		f.Add(valid + more)
	}
	f.Fuzz(func(t *testing.T, query string) {
		form, _ := url.ParseQuery(query)
		if malformed(form, strings.Fields(form.Get("prompt"))) != "" {
			return
		}
		for name, values := range form {
			if len(values) != 1 || name == "request" || name == "request_uri" {
				t.Errorf("took %s=%q", name, values)
			}
		}
		if form.Get("code_challenge_method") != "S256" || len(form.Get("code_challenge")) != 43 || form.Get("response_type") != "code" ||
			len(form.Get("state")) > maxState || len(form.Get("nonce")) > maxNonce || !slices.Contains(known(strings.Fields(form.Get("scope"))), "openid") {
			t.Errorf("took %v", form)
		}
		if asked, _ := demandsOf(form); len(asked.contexts) == 0 && strings.TrimSpace(form.Get("acr_values")) != "" {
			t.Error("a demand for a level was dropped")
		}
	})
}

func FuzzVoucher(f *testing.F) {
	ctx := f.Context()
	db, err := store.OpenSQLite(ctx, filepath.Join(f.TempDir(), "db"), "")
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = db.Close() })
	ring, err := seal.NewRing(map[uint32][]byte{1: seal.NewKey()})
	if err != nil {
		f.Fatal(err)
	}
	o := &Provider{Service: &federation.Service{Store: db, Life: &life.Service{Ring: ring}}}
	g := &federation.Grant{Grant: store.Grant{ID: "00000000-0000-4000-8000-00000000000a", PartnerID: "p", UserID: "u"}, Secret: []byte("secret")}
	if err := db.Write(ctx, func(tx *store.Tx) error {
		return errors.Join(tx.PutPartner(ctx, store.Partner{ID: "p", Name: "p", Revision: 1, Sealed: []byte{0}}),
			tx.AddUser(ctx, store.User{ID: "u", UsernameIndex: []byte{0}, SealedUsername: []byte{0}, State: protocol.UserActive}), o.Save(ctx, tx, g))
	}); err != nil {
		f.Fatal(err)
	}
	issued := map[string]int{voucher(g, 1): 1, voucher(g, 12): 12}
	for text := range issued {
		for _, seed := range []string{text, strings.ToUpper(text), strings.Replace(text, "_1", "_01", 1), strings.Replace(text, "_1", "_2", 1)} {
			f.Add(seed)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, n, err := o.readVoucher(t.Context(), text); n != issued[text] || (n == 0) != (protocol.CodeOf(err) != "") {
			t.Errorf("%q is number %d, %v", text, n, err)
		}
	})
}
