package role

import (
	"context"
	"errors"
	"net/url"
	"regexp"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

const (
	codePurpose  = "access"
	codeLifetime = time.Minute
)

var (
	plainState = regexp.MustCompile(`^[\w.~-]{16,256}$`)
	plainWord  = regexp.MustCompile(`^[\w.-]{1,64}$`)
	errCode    = &protocol.Problem{
		Code: protocol.CodeLinkInvalid, Detail: "The code is used, too old, or not for this client and state.", Hint: "Send the browser through the check again.",
	}
)

// A BrowserCheck is a check whose answer is the address that the browser ends at.
type BrowserCheck struct {
	protocol.AccessRequest
	// State ties the answer to the browser that the caller sent.
	State string
	// GiveUp is the person's wish to go back without signing in.
	GiveUp bool
}

// answer is what a code is redeemed for.
type answer struct {
	Access    protocol.Access `json:"access"`
	SessionID string          `json:"sessionId,omitempty"`
}

// CheckInBrowser returns the resource's success or failure address, or else the
// level at which the person must sign in first.
func (s *Service) CheckInBrowser(ctx context.Context, live session.Session, c BrowserCheck) (to string, needs protocol.AAL, err error) {
	current, err := s.Policies.Current(ctx)
	if err != nil {
		return "", "", err
	}
	resource := current.Covering(c.Resource)
	if resource == nil || resource.Success == "" || !plainState.MatchString(c.State) || !plainWord.MatchString(c.Permission) {
		return "", "", badRequest("The application sent you here with an unknown resource, or without a permission or state.", "Go back, and tell those who run it.")
	}
	access, err := s.check(ctx, live.ClientID, current.Policy, resource, live, c.AccessRequest)
	switch {
	case err != nil:
		return "", "", err
	case access.Allowed:
		return s.succeed(ctx, resource.Client, resource.Success, answer{access, live.ID}, c.State)
	case !c.GiveUp && live.ID == "":
		return "", protocol.AAL1, nil
	case !c.GiveUp && access.Needs != "":
		return "", access.Needs, nil
	}
	return transport.WithQuery(resource.Failure, url.Values{"error": {"access_denied"}, "state": {c.State}}), "", nil
}

// bound makes a code open only for its client and state.
func bound(code, client, state string) string { return url.Values{"": {code, client, state}}.Encode() }

func (s *Service) succeed(ctx context.Context, client, address string, a answer, state string) (string, protocol.AAL, error) {
	// A guest's yes holds nothing that the client cannot ask for, and anyone could fill the database with them.
	if a.SessionID == "" {
		return transport.WithQuery(address, url.Values{"state": {state}}), "", nil
	}
	code := slip.NewSecret()
	err := s.Store.Write(ctx, func(tx *store.Tx) error {
		return s.Slips.Put(ctx, tx, codePurpose, bound(code, client, state), a, s.Now().Add(codeLifetime))
	})
	return transport.WithQuery(address, url.Values{"code": {code}, "state": {state}}), "", err
}

// Redeem returns the yes that a browser brought, once, while its session lasts.
func (s *Service) Redeem(ctx context.Context, client store.Client, r protocol.AccessCode) (protocol.Access, error) {
	var a answer
	err := s.Store.Write(ctx, func(tx *store.Tx) error {
		if err := s.Slips.Take(ctx, tx, codePurpose, bound(r.Code, client.Name, r.State), &a); err != nil {
			return err
		}
		_, err := tx.Session(ctx, a.SessionID)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		return protocol.Access{}, errCode
	}
	return a.Access, err
}
