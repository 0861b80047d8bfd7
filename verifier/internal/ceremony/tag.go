package ceremony

import (
	"bytes"
	"context"
	"slices"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/response"
	"example.com/keybridge/verifier/internal/store"
)

// This file has the challenges and cryptography of device tags. Package tag
// decides who may have one, and what an answer is worth.

const tagAttestationField = "device_tags.attestation"

// ErrTagUnknown refuses an answer that none of the user's tags gave.
var ErrTagUnknown = refusal(protocol.CodeCredentialUnknown, "The user has no such device tag.", "Go on as on an unknown computer.")

// BeginTagEnrolment challenges the user of a session, who has the tags held, to make another.
func (s *Service) BeginTagEnrolment(ctx context.Context, client store.Client, by life.Actor, user protocol.User, held []store.DeviceTag) (none protocol.Registration, err error) {
	c, err := s.begin(ctx, client, user.ID, terms{purpose: store.TagEnrolment, grant: &life.Grant{By: by}})
	if err != nil {
		return none, err
	}
	options := protocol.CreationOptions{
		RP:                     protocol.RelyingParty{ID: s.Party.ID, Name: s.Party.ID},
		User:                   protocol.UserEntity{ID: userHandle(user.ID), Name: user.Username, DisplayName: user.Username},
		Challenge:              c.Challenge,
		PubKeyCredParams:       []protocol.CredentialParameters{{Type: protocol.PublicKey, Alg: protocol.ES256}},
		Timeout:                lifetime.Milliseconds(),
		ExcludeCredentials:     tagDescriptors(held),
		AuthenticatorSelection: protocol.AuthenticatorSelection{AuthenticatorAttachment: protocol.TPM.Attachment(), UserVerification: protocol.Discouraged},
		Attestation:            "direct",
		Extensions:             protocol.ExtensionInputs{DeviceTag: true},
	}
	if options.Extensions.Request, err = s.signRequest(ctx, c, &options.User); err != nil {
		return none, err
	}
	return protocol.Registration{ID: c.ID, PublicKey: options}, nil
}

// FinishTagEnrolment checks a new tag, and hands it to keep in the transaction
// that spends the challenge. by is whoever began the enrolment.
func (s *Service) FinishTagEnrolment(ctx context.Context, client store.Client, id string, r protocol.RegistrationResponse,
	keep func(tx *store.Tx, by life.Actor, made store.DeviceTag) error,
) error {
	a, err := s.resumeTag(ctx, store.TagEnrolment, client, id)
	if err != nil {
		return err
	}
	var grant life.Grant
	if err := s.Ring.OpenJSON(grantField, a.ID, a.SealedGrant, &grant); err != nil {
		return err
	}
	a.event.Detail = grant.By.String()
	got, verdict := response.CheckRegistration(r, a.want)
	if verdict == nil {
		verdict = a.trust.JudgeTag(got.Attestation, a.want.At)
	}
	return s.settle(ctx, a, verdict, func(tx *store.Tx) error {
		made := store.DeviceTag{
			ID: uuid.NewString(), UserID: a.UserID, WebAuthnID: r.RawID,
			PublicKey: got.PublicKey, Algorithm: got.Algorithm, Counter: got.Counter, CreatedAt: a.want.At,
		}
		made.SealedAttestation = s.Ring.Seal(tagAttestationField, made.ID, r.Response.AttestationObject)
		if err := keep(tx, grant.By, made); err != nil {
			return err
		}
		a.event.Detail += " tag=" + made.ID
		return nil
	})
}

// BeginTagCheck challenges the tags that a user holds.
func (s *Service) BeginTagCheck(ctx context.Context, client store.Client, userID string, held []store.DeviceTag) (none protocol.Authentication, err error) {
	c, err := s.begin(ctx, client, userID, terms{purpose: store.TagCheck})
	if err != nil {
		return none, err
	}
	options := protocol.RequestOptions{
		Challenge: c.Challenge, Timeout: lifetime.Milliseconds(), RPID: s.Party.ID, AllowCredentials: tagDescriptors(held),
		UserVerification: protocol.Discouraged, Extensions: protocol.ExtensionInputs{DeviceTag: true},
	}
	if options.Extensions.Request, err = s.signRequest(ctx, c, nil); err != nil {
		return none, err
	}
	return protocol.Authentication{ID: c.ID, PublicKey: options}, nil
}

// FinishTagCheck checks all of an answer but its counter. It hands accept the
// tag, with the counter that it signed, in the transaction that spends the challenge.
func (s *Service) FinishTagCheck(ctx context.Context, client store.Client, id string, r protocol.AuthenticationResponse,
	accept func(tx *store.Tx, answered store.DeviceTag) error,
) error {
	a, err := s.resumeTag(ctx, store.TagCheck, client, id)
	if err != nil {
		return err
	}
	answered, verdict := s.verifyTag(ctx, a, r)
	return s.settle(ctx, a, verdict, func(tx *store.Tx) error { return accept(tx, answered) })
}

func (s *Service) verifyTag(ctx context.Context, a *attempt, r protocol.AuthenticationResponse) (none store.DeviceTag, err error) {
	held, err := s.Store.DeviceTags(ctx, a.UserID)
	if err != nil {
		return none, err
	}
	at := slices.IndexFunc(held, func(t store.DeviceTag) bool { return bytes.Equal(t.WebAuthnID, r.RawID) })
	if at < 0 {
		return none, ErrTagUnknown
	}
	t := held[at]
	a.event.Detail = "tag=" + t.ID
	facts, err := response.CheckAssertion(r, a.want, response.Enrolled{PublicKey: t.PublicKey, Algorithm: t.Algorithm, UserHandle: userHandle(t.UserID)})
	if err != nil {
		return none, err
	}
	// It is judged every time, so that distrusting a TPM's vendor ends its tags.
	object, err := s.Ring.Open(tagAttestationField, t.ID, t.SealedAttestation)
	if err != nil {
		return none, err
	}
	statement, err := response.ReadAttestation(object)
	if err != nil {
		return none, err
	}
	t.Counter, t.LastUsedAt = facts.Counter, a.want.At
	return t, a.trust.JudgeTag(statement, t.CreatedAt)
}

// resumeTag sets aside the policy that demands a PIN, which is about sign-ins.
func (s *Service) resumeTag(ctx context.Context, purpose store.Action, client store.Client, id string) (*attempt, error) {
	a, err := s.resume(ctx, purpose, client, id)
	if err != nil {
		return nil, err
	}
	a.want.RequireVerification, a.want.RefuseSHA1, a.want.Unattended = false, true, purpose == store.TagCheck
	return a, nil
}

func tagDescriptors(tags []store.DeviceTag) (list []protocol.CredentialDescriptor) {
	for _, t := range tags {
		list = append(list, protocol.CredentialDescriptor{Type: protocol.PublicKey, ID: t.WebAuthnID, Transports: []string{"internal"}})
	}
	return list
}
