package ceremony

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/evidence"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/store"
)

const (
	transactionField = "ceremonies.transaction"
	resultField      = "signatures.result"
	// resultLifetime lets a client that lost a reply fetch it after a long weekend.
	resultLifetime = 7 * 24 * time.Hour
)

// BeginSignature begins the signing of a statement.
func (s *Service) BeginSignature(ctx context.Context, client store.Client, request protocol.SignatureRequest) (protocol.Authentication, error) {
	if request.Username == "" {
		return protocol.Authentication{}, errSignerBlank
	}
	transaction := protocol.Transaction{Statement: request.Statement, DocumentSHA256: request.DocumentSHA256, Nonce: make([]byte, challengeSize)}
	rand.Read(transaction.Nonce)
	return s.beginAssertion(ctx, client, request.Username, terms{
		purpose: store.Signature, verification: cmp.Or(request.UserVerification, protocol.Required), transaction: &transaction,
	})
}

// FinishSignature checks a signature as a sign-in is checked. Its evidence is
// stored by the transaction that accepts it.
func (s *Service) FinishSignature(ctx context.Context, client store.Client, id string, r protocol.AuthenticationResponse) (none protocol.SignatureResult, err error) {
	keys, err := s.Keys.Current(ctx, signing.Identity)
	if err != nil {
		return none, err
	}
	var result protocol.SignatureResult
	_, err = s.finishAssertion(ctx, store.Signature, client, id, r, func(tx *store.Tx, in *signIn) error {
		enrolled, err := s.enrolmentOf(ctx, tx, in.credential.ID)
		if err != nil {
			return err
		}
		result = protocol.SignatureResult{
			User: in.user, Credential: describe(in.credential), AAL: in.level.AAL, AMR: in.level.AMR, Reason: in.level.Reason,
			Virtual: in.credential.ClaimedVirtual, Checks: append(in.facts.Checks, in.finding.Checks()...),
		}
		result.Evidence, err = evidence.Write(keys.Signer, in.summary(), evidence.Device{
			CredentialID: r.RawID, PublicKey: in.credential.PublicKey, Nonce: in.want.Transaction.Nonce, Assertion: r.Response,
			Enrolment: evidence.Enrolment{
				At: in.credential.CreatedAt, ClientDataJSON: enrolled.ClientDataJSON, AttestationObject: enrolled.AttestationObject, Claims: enrolled.Claims,
			},
		})
		if err != nil {
			return err
		}
		sealed, err := s.Ring.SealJSON(resultField, in.ID, result)
		if err != nil {
			return err
		}
		return tx.AddSignature(ctx, in.Ceremony, sealed, in.want.At.Add(resultLifetime))
	})
	if err != nil {
		return none, err
	}
	return result, nil
}

func (in *signIn) summary() evidence.Summary {
	summary := evidence.Summary{
		Statement: in.want.Transaction.Statement, DocumentSHA256: hex.EncodeToString(in.want.Transaction.DocumentSHA256),
		Username: in.user.Username, UserID: in.user.ID, SignedAt: in.want.At,
		AAL: in.level.AAL, AMR: in.level.AMR, Reason: in.level.Reason, UserVerified: in.facts.UserVerified, Virtual: in.credential.ClaimedVirtual,
		Origin: in.facts.Origin, RPID: in.want.RPID, SignatureID: in.ID,
	}
	if holder := in.finding.Holder(); holder != nil {
		summary.CardHolder = holder.Name
	}
	return summary
}

// Signature returns an accepted signature's result again, to the client that began it.
func (s *Service) Signature(ctx context.Context, client store.Client, id string) (result protocol.SignatureResult, err error) {
	if uuid.Validate(id) != nil {
		return result, errSignatureUnknown
	}
	sealed, err := s.Store.Signature(ctx, id, client.ID, s.Now())
	if errors.Is(err, store.ErrNotFound) {
		return result, errSignatureUnknown
	} else if err != nil {
		return result, err
	}
	err = s.Ring.OpenJSON(resultField, id, sealed, &result)
	return result, err
}
