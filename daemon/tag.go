package daemon

import (
	"context"
	"errors"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/wire/identity"
	"example.com/keybridge/protocol"
)

// checkTagOptions refuses what only a person, or another device, could give.
func checkTagOptions(verification protocol.Requirement, e protocol.ExtensionInputs) error {
	if verification == protocol.Required || e.Transaction != nil || e.AnyCard || e.AppID != "" || e.AppIDExclude != "" {
		return badRequest("A device tag cannot verify a user, sign a statement, or stand in for a card or a U2F key.",
			"Pass the verifier's options on unchanged.")
	}
	return nil
}

// answerTag is the only way to a signature that the user has no part in. It has
// no prompter, so it shows nothing, even to say that there is no tag.
func (d *Daemon) answerTag(ctx context.Context, c *call, body *protocol.GetRequest, req *devices.GetRequest) (*protocol.AuthenticationResponse, error) {
	options := &body.PublicKey
	if err := checkTagOptions(req.UserVerification, options.Extensions); err != nil {
		return nil, err
	}
	if len(req.Allow) == 0 {
		return nil, badRequest("A device tag answers only when allowCredentials lists it.", "List the account's tags.")
	}
	begun := identity.Request{Purpose: identity.CheckTag, Challenge: options.Challenge, RPID: req.RPID}
	if err := d.checkSigned(ctx, c, options.Extensions.Request, begun); err != nil {
		return nil, err
	}
	// Nobody is waited for, so a stuck TPM must not keep sign-ins out for long.
	const patience = 30 * time.Second
	var reply *protocol.AuthenticationResponse
	err := d.alone(ctx, min(patience, timeout(options.Timeout)), func(ctx context.Context) error {
		signed, err := d.config.Devices.AnswerTag(ctx, body.Device, req)
		if err != nil {
			return err
		}
		if err := checkTagAnswer(signed.AuthenticatorData, req.RPID); err != nil {
			return err
		}
		reply, err = assertion(req, signed, d.source(protocol.TPM, devices.Card{}))
		return err
	})
	if err == nil {
		logOf(ctx).Info("a device tag answered", "origin", c.origin.String(), "virtual", d.config.Virtual)
	}
	return reply, err
}

// checkTagAnswer keeps an unasked signature inside the bridge if any server
// could take it for a sign-in.
func checkTagAnswer(raw []byte, rpID string) error {
	data, err := answerFor(raw, rpID)
	if err == nil && data.Flags&(authdata.UserPresent|authdata.UserVerified) != 0 {
		return wrongAnswer(errors.New("a device tag that claims a user"))
	}
	return err
}
