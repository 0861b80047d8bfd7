package openid

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

// A Logout is a client's wish that the browser be signed out.
type Logout struct {
	// PartnerID and SID come from a checked ID token, or are "".
	PartnerID, SID string
	// ReturnTo is a registered address with its state, or "".
	ReturnTo string
}

// ReadLogout checks an RP-initiated logout.
func (o *Provider) ReadLogout(ctx context.Context, form url.Values) (l Logout, err error) {
	var p *partner.Partner
	var hint ours
	name, address := form.Get("client_id"), form.Get("post_logout_redirect_uri")
	if form.Has("id_token_hint") {
		if hint, err = o.readHint(ctx, form.Get("id_token_hint")); err == nil && name != "" && name != hint.Audience[0] {
			err = errAudience
		} else if err == nil {
			name = hint.Audience[0]
		}
	}
	if err == nil && name+address != "" {
		p, err = o.client(ctx, name)
	}
	if err == nil && address != "" && (!returnsTo(p, p.AfterLogout, address) || len(form.Get("state")) > maxState) {
		err = errRedirect
	}
	if err != nil {
		return l, o.Refused(ctx, store.OIDCLogout, p, err)
	}
	if l.ReturnTo = address; address != "" && form.Get("state") != "" {
		l.ReturnTo = transport.WithQuery(address, url.Values{"state": {form.Get("state")}})
	}
	if hint.SID != "" {
		l.PartnerID, l.SID = p.ID, hint.SID
	}
	return l, nil
}

// Names reports whether a logout names a session. Any other needs the person's word, since any site can send it.
func (o *Provider) Names(ctx context.Context, l Logout, sessionID string) (bool, error) {
	rows, err := o.Store.GrantsOfSID(ctx, l.PartnerID, l.SID)
	return slices.ContainsFunc(rows, func(g store.Grant) bool { return g.SessionID == sessionID }), err
}

// SendLogout is the courier of [federation.OIDCLogoutChannel].
func (o *Provider) SendLogout(ctx context.Context, post outbox.Post, partnerID string, body []byte) error {
	var notice federation.Logout
	p, err := o.Addressee(ctx, partnerID)
	if err == nil {
		err = json.Unmarshal(body, &notice)
	}
	if err != nil {
		return err
	} else if p.BackchannelURI == "" {
		return outbox.ErrUnwanted
	}
	key, err := o.signer(ctx)
	if err != nil {
		return err
	}
	token, err := o.sign(key, logoutType, p, jwt.MapClaims{
		"sub": notice.UserID, "sid": notice.SID, "events": map[string]any{"http://schemas.openid.net/event/backchannel-logout": struct{}{}},
	})
	if err == nil {
		_, err = post(ctx, outbox.Request{Method: http.MethodPost, URL: p.BackchannelURI, MediaType: "application/x-www-form-urlencoded", Body: []byte("logout_token=" + token)})
	}
	return err
}
