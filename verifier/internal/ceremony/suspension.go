package ceremony

import (
	"context"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/trust"
)

const (
	// page bounds the memory of a walk over all credentials or all sessions.
	page = 500
	// maxVerdicts bounds those that a recall remembers. Each TPM is a batch of its own.
	maxVerdicts = 10_000
)

// SuspendCompromised suspends the credentials of every model or batch that the
// metadata reports, and counts them. Should it not finish, each of those is
// still caught at its next sign-in.
func (s *Service) SuspendCompromised(ctx context.Context) (count int, err error) {
	current, err := s.Trust.Current(ctx)
	if err != nil {
		return 0, err
	}
	known := verdicts{}
	for after := ""; ; {
		found, err := s.Store.ActiveEnrolled(ctx, after, page)
		if len(found) == 0 {
			return count, err
		}
		for _, c := range found {
			if compromised, err := s.compromised(ctx, current, c, known); err != nil {
				return count, err
			} else if !compromised {
				continue
			}
			if err := s.Store.Write(ctx, func(tx *store.Tx) error {
				return s.Life.Protect(ctx, tx, c.UserID, c.ID, protocol.CodeModelCompromised)
			}); err != nil {
				return count, err
			}
			count++
		}
		after = found[len(found)-1].ID
	}
}

// verdicts says, by AAGUID and batch, which are compromised.
type verdicts map[[2]string]bool

// compromised judges one credential of each model and batch for all of them.
func (s *Service) compromised(ctx context.Context, current *trust.Snapshot, c store.Credential, known verdicts) (bool, error) {
	like := [2]string{c.AAGUID, c.Batch}
	if verdict, ok := known[like]; ok {
		return verdict, nil
	}
	e, err := s.evidenceOf(ctx, c)
	if err != nil {
		return false, err
	}
	if len(known) == maxVerdicts {
		clear(known)
	}
	_, verdict := current.JudgeStatement(e.Attestation, e.EnrolledAt)
	known[like] = protocol.CodeOf(verdict) == protocol.CodeModelCompromised
	return known[like], nil
}
