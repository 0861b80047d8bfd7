package tpm

import (
	"bytes"
	"context"
	"slices"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/protocol"
)

func (a *authenticator) Create(ctx context.Context, _ []devices.Device, req *devices.CreateRequest, ui devices.Prompter) (*devices.Credential, error) {
	return a.enrol(ctx, a.store, req, "", ui)
}

// enrol never replaces an account's older credential, because the bridge does
// not learn whether the site accepts the new one. note goes with a click.
func (a *authenticator) enrol(ctx context.Context, into store, req *devices.CreateRequest, note string, ui devices.Prompter) (*devices.Credential, error) {
	choice := slices.IndexFunc(req.Algorithms, func(alg protocol.Algorithm) bool {
		return alg == protocol.ES256 || alg == protocol.RS256
	})
	if choice < 0 {
		return nil, errAlgorithm.problem()
	}
	s, err := a.survey(ctx)
	if err != nil {
		return nil, err
	}
	if excluded(into, s, req) {
		// The site learns that this is a known computer only with consent.
		if err := ui.Confirm(ctx, a.device, "This computer is already enrolled for the account. The site will be told so."); err != nil {
			return nil, err
		}
		return nil, errExcluded.problem()
	}
	pinAuth, err := a.consent(ctx, s, req.UserVerification != protocol.Discouraged, note, ui)
	if err != nil {
		return nil, err
	}
	defer clear(pinAuth)

	c := &credential{
		Version: formatVersion, RPID: req.RP.ID,
		UserID: req.User.ID, UserName: req.User.Name, DisplayName: req.User.DisplayName,
		Discoverable: req.Discoverable == protocol.Required || req.Discoverable == protocol.Preferred,
		Created:      time.Now().UTC(), Counter: 1, Parent: s.parent,
	}
	var made *devices.Credential
	var secret []byte
	defer func() { clear(secret) }()
	err = a.use(ctx, func(t *chip) (err error) {
		var pin *sealedPIN
		if pin, secret, err = a.unlock(t, s, pinAuth); err != nil {
			return err
		}
		if pin != nil {
			c.PIN = pin.Secret.name()
		}
		if c.Key, err = t.create(keyTemplate(req.Algorithms[choice]), secret, nil); err != nil {
			return err
		}
		if made, err = selfAttest(t, c, secret, req.ClientDataHash); err != nil {
			return err
		}
		return into.saveCredential(c)
	})
	if err != nil {
		return nil, err
	}
	// Only now has the user consented, and the TPM accepted the PIN.
	if req.AttestationCA != nil {
		made.Unattested = a.attest(ctx, req, made, c.Key, secret)
	}
	return made, nil
}

// excluded ignores credentials that can no longer sign, or their owner could
// never enrol again.
func excluded(from store, s *survey, req *devices.CreateRequest) bool {
	if len(req.Exclude) == 0 {
		return false
	}
	found, _ := from.find(req.RP.ID, req.Exclude)
	return slices.ContainsFunc(found, func(c *credential) bool { return s.usable(c, req.UserVerification) == nil })
}

// consent asks for the PIN and returns its auth value, or asks for a click and
// returns nil.
func (a *authenticator) consent(ctx context.Context, s *survey, withPIN bool, note string, ui devices.Prompter) ([]byte, error) {
	if withPIN {
		return a.askPIN(ctx, s, ui)
	}
	return nil, ui.Confirm(ctx, a.device, note)
}

// unlock turns the result of consent into the auth value of keys. It sets the
// PIN if the user was asked to choose one.
func (a *authenticator) unlock(t *chip, s *survey, pinAuth []byte) (pin *sealedPIN, secret []byte, err error) {
	if !bytes.Equal(t.parentName(), s.parent) {
		return nil, nil, errChanged.problem()
	}
	if pinAuth == nil {
		return nil, nil, nil
	}
	pin, err = a.store.pin(s.parent)
	switch {
	case err != nil:
		return nil, nil, err
	case pin == nil && s.pin == nil:
		if pin, secret, err = t.seal(pinAuth); err == nil {
			err = a.store.savePIN(s.parent, pin)
		}
	case pin != nil && s.pin != nil && bytes.Equal(pin.Secret.Private, s.pin.Secret.Private):
		secret, err = t.unseal(pin, pinAuth, s.lockout)
	default:
		err = errChanged.problem()
	}
	return pin, secret, err
}

// selfAttest returns a registration with a packed statement by the key itself.
func selfAttest(t *chip, c *credential, secret []byte, clientDataHash [32]byte) (*devices.Credential, error) {
	public, err := c.Key.publicKey()
	if err != nil {
		return nil, err
	}
	alg, err := authdata.Algorithm(public)
	if err != nil {
		return nil, err
	}
	data, err := authdata.Registration(c.RPID, flags(secret), c.Counter, authdata.Credential{ID: c.id(), PublicKey: public})
	if err != nil {
		return nil, err
	}
	signature, err := t.sign(c.Key, secret, authdata.Message(data, clientDataHash))
	if err != nil {
		return nil, err
	}
	return &devices.Credential{
		AuthenticatorData: data,
		Format:            "packed",
		Statement:         map[string]any{"alg": int(alg), "sig": signature},
		Discoverable:      c.Discoverable,
	}, nil
}

// flags claims user verification only for the secret that a PIN releases.
func flags(secret []byte) byte {
	if len(secret) == 0 {
		return authdata.UserPresent
	}
	return authdata.UserPresent | authdata.UserVerified
}
