package server

import (
	"net/http"
	"strings"
	"testing"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

func TestAPartnersRequestAtThePages(t *testing.T) {
	f := newFirm(t, "")
	a := f.visitor().signsIn(f.holder(protocol.AAL2), protocol.AAL2).app("wiki")

	a.opens(a.request() + "&other=%zz")
	f.audited(store.OIDCAuthorize, protocol.CodeBadRequest)
	a.opens(a.request("state", strings.Repeat("<", 1024), "nonce", strings.Repeat("<", 256)))
	f.audited(store.OIDCAuthorize, protocol.CodeTooLarge)

	asked := a.opens("/oidc/logout")
	if got := a.do(http.MethodGet, "/account", ""); got.status != http.StatusOK {
		t.Errorf("signed out without being asked: %d", got.status)
	}
	if l := a.submits(asked, ""); l.at.Path != "/signin" || a.opens("/account").at.Path != "/signin" {
		t.Errorf("a logout with no address ended at %s", l.at)
	}
}
