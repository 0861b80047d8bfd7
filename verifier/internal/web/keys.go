package web

import (
	"cmp"
	"encoding/json"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

var errVirtual = refusal(codeWorded, "That device is simulated, and this site does not accept those.", "Use a real one.")

// begun is a ceremony as the pages' script gets it. The ID is sealed, so that
// only the browser that began it can finish it.
type begun struct {
	Ceremony  string `json:"ceremony"`
	PublicKey any    `json:"publicKey"`
}

// answered returns the ID of this browser's ceremony, and reads the device's response.
func (v *visit) answered(response any) (id string, err error) {
	if err := v.open("ceremony", v.field("ceremony"), &id); err != nil {
		return "", err
	}
	if json.Unmarshal([]byte(v.field("credential")), response) != nil {
		return "", errBadForm
	}
	return id, nil
}

// beginKeySignIn names keys only to someone who has proved a factor of that
// account. Everyone else gets the same discoverable sign-in.
func (s *Site) beginKeySignIn(v *visit) error {
	v.back = signInFor(v.field("next"))
	username := cmp.Or(v.user.Username, v.pending().Username)
	c, err := s.Ceremonies.BeginAuthentication(v.ctx, s.client, protocol.BeginRequest{Username: username, Discoverable: username == ""})
	if err != nil {
		return err
	}
	return v.json(begun{v.seal("ceremony", c.ID), c.PublicKey})
}

func (s *Site) finishKeySignIn(v *visit) error {
	v.back = signInFor(v.field("next"))
	request := protocol.FinishAuthenticationRequest{BeginSession: true, Session: v.token}
	id, err := v.answered(&request.Credential)
	if err != nil {
		return err
	}
	// The ceremony reports a credential that cannot be read.
	if known, _ := s.Store.Credential(v.ctx, request.Credential.RawID); s.refusesVirtual(request.Credential.Keybridge, known.ClaimedVirtual) {
		return errVirtual
	}
	result, err := s.Ceremonies.FinishAuthentication(v.ctx, s.client, id, request)
	if err != nil {
		return err
	}
	if err := v.enter(result.Session, ""); err != nil {
		return err
	}
	if p := v.pending(); p.Step == protocol.StepKey || p.Step == protocol.StepOutOfBand {
		v.forget(pendingStep)
		return v.proceed(s.Factors.Continue(v.ctx, s.client, protocol.PasswordContinuation{Pending: p.Token, Session: v.token}))
	}
	return v.redirect(v.field("next"))
}

func (s *Site) refusesVirtual(claims *protocol.Source, enrolledAsVirtual bool) bool {
	return !s.AllowVirtual && (enrolledAsVirtual || claims != nil && claims.Virtual)
}

func (s *Site) beginKey(v *visit, user protocol.User, request protocol.BeginRequest) error {
	request.Username = user.Username
	c, err := s.Ceremonies.BeginRegistration(v.ctx, s.client, request)
	if err != nil {
		return err
	}
	held, err := s.Store.Authenticators(v.ctx, user.ID)
	if err != nil {
		return err
	}
	if !hasActive(held, protocol.MethodPassword) {
		// With no password to name the account, only a discoverable key could sign in.
		c.PublicKey.AuthenticatorSelection.ResidentKey = protocol.Required
	}
	return v.json(begun{v.seal("ceremony", c.ID), c.PublicKey})
}

func (s *Site) finishKey(v *visit) error {
	var response protocol.RegistrationResponse
	id, err := v.answered(&response)
	if err != nil {
		return err
	}
	if s.refusesVirtual(response.Keybridge, false) {
		return errVirtual
	}
	_, err = s.Ceremonies.FinishRegistration(v.ctx, s.client, id, response)
	return err
}

func hasActive(held life.Holdings, method protocol.Method) bool {
	return slices.ContainsFunc(held, func(a store.Authenticator) bool {
		return a.Method == method && a.State == protocol.CredentialActive
	})
}
