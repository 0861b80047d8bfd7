package tpm

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/protocol"
)

// Holds reads only files. It counts a damaged one, so that Get can explain.
func (a *authenticator) Holds(_ context.Context, _ []devices.Device, req *devices.GetRequest) (bool, error) {
	found, damage := a.store.find(req.RPID, req.Allow)
	return len(found) > 0 || damage != nil, nil
}

func (a *authenticator) Get(ctx context.Context, _ []devices.Device, req *devices.GetRequest, ui devices.Prompter) (*devices.Assertion, error) {
	found, damage := a.store.find(req.RPID, req.Allow)
	if len(found) == 0 {
		return nil, cmp.Or(damage, errNoCredential.problem())
	}
	s, err := a.survey(ctx)
	if err != nil {
		return nil, err
	}
	chosen, err := choose(ctx, s, found, req, ui)
	if err != nil {
		return nil, err
	}
	pinAuth, err := a.consent(ctx, s, chosen.hasPIN(), "", ui)
	if err != nil {
		return nil, err
	}
	defer clear(pinAuth)

	var assertion *devices.Assertion
	err = a.use(ctx, func(t *chip) error {
		// Another bridge may have moved the counter while the prompt was open.
		c, err := a.store.credential(req.RPID, chosen.id())
		if err != nil {
			return err
		}
		if err := s.usable(c, req.UserVerification); err != nil {
			return err
		}
		_, secret, err := a.unlock(t, s, pinAuth)
		if err != nil {
			return err
		}
		defer clear(secret)
		assertion, err = a.store.assert(t, c, secret, flags(secret), req.ClientDataHash)
		return err
	})
	if err != nil {
		return nil, err
	}
	return assertion, nil
}

// assert signs with the next counter. The signature leaves only once that is on disk.
func (s store) assert(t *chip, c *credential, secret []byte, flags byte, clientDataHash [32]byte) (*devices.Assertion, error) {
	c.Counter++
	data := authdata.Assertion(c.RPID, flags, c.Counter)
	signature, err := t.sign(c.Key, secret, authdata.Message(data, clientDataHash))
	if err != nil {
		return nil, err
	}
	if err := s.saveCredential(c); err != nil {
		return nil, err
	}
	return &devices.Assertion{CredentialID: c.id(), AuthenticatorData: data, Signature: signature, UserHandle: c.UserID}, nil
}

// usable says why a credential cannot sign with the given verification, or nil.
func (s *survey) usable(c *credential, verification protocol.Requirement) error {
	switch {
	case !bytes.Equal(c.Parent, s.parent):
		return errCleared.problem()
	case c.Counter == math.MaxUint32:
		return errCounterSpent.problem()
	case !c.hasPIN() && verification == protocol.Required:
		return errNoPIN.problem()
	case !c.hasPIN():
		return nil
	case s.pinErr != nil:
		return s.pinErr
	case s.pin == nil || !bytes.Equal(c.PIN, s.pin.Secret.name()):
		return errPINReset.problem()
	}
	return nil
}

// choose picks among found, which is newest first, and asks if it must.
func choose(ctx context.Context, s *survey, found []*credential, req *devices.GetRequest, ui devices.Prompter) (*credential, error) {
	var candidates []*credential
	var labels []string
	var obstacle error
	for _, c := range found {
		if err := s.usable(c, req.UserVerification); err != nil {
			obstacle = cmp.Or(obstacle, err)
			continue
		}
		older := slices.ContainsFunc(candidates, func(newer *credential) bool { return bytes.Equal(newer.UserID, c.UserID) })
		// A site that lists the newer key has accepted it. Without a list, the
		// older may be the only one that the site knows.
		if !older || len(req.Allow) == 0 {
			candidates, labels = append(candidates, c), append(labels, label(c, older))
		}
	}
	switch len(candidates) {
	case 0:
		return nil, obstacle
	case 1:
		return candidates[0], nil
	}
	i, err := ui.Choose(ctx, "Which account?", labels)
	if err != nil {
		return nil, err
	}
	return candidates[i], nil
}

func label(c *credential, older bool) string {
	text := cmp.Or(c.UserName, c.DisplayName, "Unnamed account")
	if c.DisplayName != "" && c.DisplayName != text {
		text = fmt.Sprintf("%s (%s)", c.DisplayName, text)
	}
	if older {
		text += ", older key of " + c.Created.Local().Format("2 Jan 2006 15:04")
	}
	return text
}
