package ceremony

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/response"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/trust"
)

const grantField = "ceremonies.grant"

// BeginRegistration begins an enrolment, if credential life allows the user one.
func (s *Service) BeginRegistration(ctx context.Context, client store.Client, request protocol.BeginRequest) (none protocol.Registration, err error) {
	user, err := s.Users.ByUsername(ctx, request.Username)
	if err != nil {
		return none, err
	}
	grant := life.Grant{By: life.Actor{ClientID: client.ID}, Ticket: life.TicketHash(request.Ticket), Replaces: request.Replaces, IAL: request.IAL}
	if request.Session != "" {
		live, err := s.Life.Sessions.Resume(ctx, client.ID, request.Session)
		if err != nil {
			return none, err
		}
		grant.By = life.As(live)
	}
	if err := s.Life.MayIssue(ctx, user.ID, protocol.MethodKey, grant); err != nil {
		return none, err
	}
	enrolled, err := s.Store.Credentials(ctx, user.ID)
	if err != nil {
		return none, err
	}
	c, err := s.begin(ctx, client, user.ID, terms{purpose: store.Registration, verification: request.UserVerification, grant: &grant})
	if err != nil {
		return none, err
	}
	// A device may replace a credential that is suspended, or that lacks the
	// verification now required.
	enrolled = slices.DeleteFunc(enrolled, func(old store.Credential) bool {
		return old.State != protocol.CredentialActive || c.UserVerification == protocol.Required && !old.VerifiesUser
	})
	options := protocol.CreationOptions{
		RP:                     protocol.RelyingParty{ID: s.Party.ID, Name: s.Party.ID},
		User:                   protocol.UserEntity{ID: userHandle(user.ID), Name: user.Username, DisplayName: user.Username},
		Challenge:              c.Challenge,
		Timeout:                lifetime.Milliseconds(),
		ExcludeCredentials:     descriptors(enrolled),
		AuthenticatorSelection: protocol.AuthenticatorSelection{ResidentKey: protocol.Preferred, UserVerification: c.UserVerification},
		Attestation:            "direct",
	}
	for _, algorithm := range response.Algorithms {
		options.PubKeyCredParams = append(options.PubKeyCredParams, protocol.CredentialParameters{Type: protocol.PublicKey, Alg: algorithm})
	}
	if options.Extensions.Request, err = s.signRequest(ctx, c, &options.User); err != nil {
		return none, err
	}
	return protocol.Registration{ID: c.ID, PublicKey: options}, nil
}

// FinishRegistration checks an enrolment and stores its credential.
func (s *Service) FinishRegistration(ctx context.Context, client store.Client, id string, r protocol.RegistrationResponse) (none protocol.RegistrationResult, err error) {
	a, err := s.resume(ctx, store.Registration, client, id)
	if err != nil {
		return none, err
	}
	var grant life.Grant
	if err := s.Ring.OpenJSON(grantField, a.ID, a.SealedGrant, &grant); err != nil {
		return none, err
	}
	got, verdict := a.trust.CheckEnrolment(ctx, r, a.want)
	var credential store.Credential
	err = s.settle(ctx, a, verdict, func(tx *store.Tx) error {
		return s.Life.Issue(ctx, tx, a.rules, a.UserID, protocol.MethodKey, grant, func() (string, error) {
			credential = newCredential(a, r, got)
			if err := tx.FreeRevokedID(ctx, a.UserID, r.RawID); err != nil {
				return "", err
			}
			err := s.addCredential(ctx, tx, credential, enrolment{
				ClientDataJSON: r.Response.ClientDataJSON, AttestationObject: r.Response.AttestationObject,
				Claims: r.Keybridge, Issued: got.Finding.Card != nil && got.Finding.Card.Issued,
			})
			if errors.Is(err, store.ErrExists) {
				return "", errCredentialExists
			}
			a.event.CredentialID, a.event.Detail = credential.ID, fmt.Sprintf("format=%s hardware=%s", got.Attestation.Format, got.Finding.Hardware)
			return credential.ID, err
		})
	})
	if err != nil {
		return none, err
	}
	return protocol.RegistrationResult{EnrolledCredential: describe(credential), Card: got.Finding.Holder(), Checks: got.Checks}, nil
}

func newCredential(a *attempt, r protocol.RegistrationResponse, got trust.Enrolment) store.Credential {
	// Of the unsigned members only known values are kept in the clear.
	transports := slices.DeleteFunc([]string{"ble", "hybrid", "internal", "nfc", "smart-card", "usb"},
		func(known string) bool { return !slices.Contains(r.Response.Transports, known) })
	c := store.Credential{
		ID: uuid.NewString(), WebAuthnID: r.RawID, UserID: a.UserID, State: protocol.CredentialActive,
		PublicKey: got.PublicKey, Algorithm: got.Algorithm, Counter: got.Counter, VerifiesUser: got.UserVerified,
		BackupEligible: got.BackupEligible, BackedUp: got.BackedUp, Transports: strings.Join(transports, " "),
		AttestationFormat: got.Attestation.Format, AttestationType: got.Attestation.Type,
		Batch: batch(got.Attestation), Judgement: judgement(a.trust, got.Finding), CreatedAt: a.want.At,
	}
	if claims := r.Keybridge; claims != nil {
		c.ClaimedVirtual = claims.Virtual
		if slices.Contains([]protocol.Kind{protocol.FIDO, protocol.PIV, protocol.TPM}, claims.Kind) {
			c.ClaimedKind = claims.Kind
		}
	}
	return c
}
