package ceremony

import (
	"cmp"
	"context"
	"errors"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/response"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/trust"
)

// verifyLinkedCard checks a sign-in by a card that was never enrolled. Its
// credential is stored when the sign-in is accepted.
func (s *Service) verifyLinkedCard(ctx context.Context, in *signIn, r protocol.AuthenticationResponse) (err error) {
	if r.Keybridge == nil || len(r.Keybridge.Certificate) == 0 {
		return errCredentialUnknown
	}
	key, enrolled, err := response.CardKey(r.Keybridge.Certificate, r.RawID, s.Party.ID)
	if err != nil {
		return err
	}
	// The signature comes first, so that only the card's holder can cause a look-up.
	if in.facts, err = response.CheckAssertion(r, in.want, enrolled); err != nil {
		return err
	}
	// A slot attestation says nothing of who holds the key, so it is left out.
	in.linked = &protocol.Source{Kind: protocol.PIV, Virtual: r.Keybridge.Virtual, Certificate: r.Keybridge.Certificate}
	if in.finding, err = in.trust.Judge(ctx, trust.Evidence{Key: key, Claims: *in.linked, EnrolledAt: in.want.At}, in.want.At); err != nil {
		return err
	}
	link, err := s.linkOf(ctx, in)
	if err != nil {
		return err
	}
	in.event.UserID = link.UserID
	in.credential = store.Credential{
		ID: uuid.NewString(), WebAuthnID: r.RawID, UserID: link.UserID, LinkID: link.ID, State: protocol.CredentialActive,
		PublicKey: enrolled.PublicKey, Algorithm: enrolled.Algorithm, VerifiesUser: true, Transports: "smart-card",
		AttestationFormat: "none", ClaimedKind: protocol.PIV, ClaimedVirtual: in.linked.Virtual, CreatedAt: in.want.At,
	}
	return nil
}

func (s *Service) linkOf(ctx context.Context, in *signIn) (store.CardLink, error) {
	card := in.finding.Card
	return s.Users.LinkFor(ctx, card.Holder.EDIPI, card.Holder.UPN, card.Paths, in.UserID)
}

// adopt stores the credential of a linked card at its first sign-in.
func (s *Service) adopt(ctx context.Context, tx *store.Tx, in *signIn) error {
	user, err := s.Life.LockActive(ctx, tx, in.credential.UserID)
	if err := cmp.Or(err, in.distrust); err != nil {
		return err
	}
	if err := s.addCredential(ctx, tx, in.credential, enrolment{Claims: in.linked}); errors.Is(err, store.ErrExists) {
		return nil // another sign-in with the same card stored it first
	} else if err != nil {
		return err
	}
	return s.Life.Adopt(ctx, tx, user, in.credential.ID)
}
