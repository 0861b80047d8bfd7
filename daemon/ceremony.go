package daemon

import (
	"context"
	"errors"
	"time"

	"example.com/keybridge/internal/wire/identity"
	"example.com/keybridge/protocol"
)

func (d *Daemon) create(ctx context.Context, c *call, body *protocol.CreateRequest) (*protocol.RegistrationResponse, error) {
	options := &body.PublicKey
	data, err := clientData("webauthn.create", options.Challenge, c.origin, nil)
	if err != nil {
		return nil, err
	}
	req, err := checkCreation(c.origin, options, data)
	if err != nil {
		return nil, err
	}
	begun := identity.Request{Purpose: identity.Enrol, Challenge: options.Challenge, RPID: req.RP.ID, User: &req.User}
	enrol, purpose := d.config.Devices.Create, "wants to enrol a device for sign-in."
	if options.Extensions.DeviceTag {
		begun.Purpose, enrol, purpose = identity.EnrolTag, d.config.Devices.CreateTag, "wants to recognise this computer."
		if err := checkTagOptions(req.UserVerification, options.Extensions); err != nil {
			return nil, err
		}
	}
	if err := d.checkSigned(ctx, c, options.Extensions.Request, begun); err != nil {
		return nil, err
	}
	req.AttestationCA = attestationCA(c, req.RP.ID, options.Attestation)
	var reply *protocol.RegistrationResponse
	ui := d.prompter(c, purpose, req.User.Name)
	err = d.ceremony(ctx, ui, timeout(options.Timeout), func(ctx context.Context) error {
		made, kind, err := enrol(ctx, body.Device, req, ui)
		if err != nil {
			return err
		}
		if made.Unattested != nil {
			logOf(ctx).Warn("the TPM enrols self-attested", "origin", c.origin.String(), "reason", made.Unattested)
		}
		reply, err = registration(options, req, data, made, d.source(kind, made.Card))
		if err == nil && body.Confirm {
			d.showCode(logOf(ctx), ui, protocol.ConfirmationCode(options.Challenge, reply.Response.AttestationObject))
		}
		return err
	})
	return reply, err
}

func (d *Daemon) get(ctx context.Context, c *call, body *protocol.GetRequest) (*protocol.AuthenticationResponse, error) {
	options := &body.PublicKey
	transaction := options.Extensions.Transaction
	data, err := clientData("webauthn.get", options.Challenge, c.origin, transaction)
	if err != nil {
		return nil, err
	}
	req, err := checkRequest(c.origin, options, data)
	if err != nil {
		return nil, err
	}
	if options.Extensions.DeviceTag {
		return d.answerTag(ctx, c, body, req)
	}
	begun, purpose := identity.Request{Purpose: identity.SignIn, Challenge: options.Challenge, RPID: req.RPID}, "wants you to sign in."
	if transaction != nil {
		begun.Purpose, purpose = identity.Sign, "wants you to sign a statement."
		if err := checkTransaction(transaction, options.Challenge); err != nil {
			return nil, err
		}
	}
	if err := d.checkSigned(ctx, c, options.Extensions.Request, begun); err != nil {
		return nil, err
	}
	var reply *protocol.AuthenticationResponse
	ui := d.prompter(c, purpose, "")
	err = d.ceremony(ctx, ui, timeout(options.Timeout), func(ctx context.Context) error {
		if transaction != nil {
			if err := ui.agree(ctx, transaction); err != nil {
				return err
			}
		}
		signed, kind, err := d.config.Devices.Get(ctx, body.Device, req, ui)
		if err != nil {
			return err
		}
		reply, err = authentication(req, signed, d.source(kind, signed.Card))
		return err
	})
	return reply, err
}

// ceremony runs work that involves the user.
func (d *Daemon) ceremony(ctx context.Context, ui *prompter, limit time.Duration, work func(context.Context) error) error {
	return d.alone(ctx, limit, func(ctx context.Context) error {
		d.afterword.replace(nil)
		if err := work(ctx); err != nil {
			return ui.disclose(ctx, err)
		}
		logOf(ctx).Info("approved", "origin", ui.origin.String(), "virtual", d.config.Virtual)
		return nil
	})
}

// alone runs work with the turn held, until the caller hangs up or the time runs out.
func (d *Daemon) alone(ctx context.Context, limit time.Duration, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	release, err := d.turn.take(ctx)
	if err != nil {
		return err
	}
	defer release()

	switch err = work(ctx); {
	case err == nil:
	case protocol.CodeOf(err) == protocol.CodeDeviceUnavailable:
		// "Another program holds the card" helps more than "time ran out".
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		err = &protocol.Problem{Code: protocol.CodeTimeout, Detail: "Nobody answered in time.", Hint: "Start again, then touch the key or answer the Keybridge dialog."}
	case ctx.Err() != nil:
		err = &protocol.Problem{Code: protocol.CodeCancelled, Detail: "The caller hung up, or the bridge is stopping.", Hint: "Start again."}
	}
	return err
}
