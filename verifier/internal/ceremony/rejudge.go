package ceremony

import (
	"cmp"
	"context"
	"errors"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/response"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/trust"
)

// rejudge saves a credential's latest judgement, with its user locked. Sessions
// that rest on it end if it is now refused, or has lost its proof of hardware.
func (s *Service) rejudge(ctx context.Context, tx *store.Tx, c *store.Credential, j store.Judgement, verdict error) error {
	// An outage says nothing about the credential.
	code, refused := protocol.CodeOf(verdict), verdict != nil
	if refused && (code == "" || code == protocol.CodeRevocationUnknown) {
		return nil
	}
	if refused || c.Hardware != "" && j.Hardware != c.Hardware {
		if err := s.Life.Sessions.EndResting(ctx, tx, c.UserID, c.ID); err != nil {
			return err
		}
	}
	if refused || j == c.Judgement {
		return nil //nolint:nilerr // the verdict is the caller's to report
	}
	c.Judgement = j
	return tx.SetJudgement(ctx, c.ID, j)
}

// Reassess applies a change of roots or policy to those who are signed in.
func (s *Service) Reassess(ctx context.Context) error {
	current, err := s.Trust.Current(ctx)
	if err != nil {
		return err
	}
	// The cursor passes a credential that fails or stays refused, which would otherwise fill every page.
	var failed error
	for after := ""; ; {
		stale, last, err := s.Store.SignedInUnderOldTrust(ctx, current.Revision, after, page)
		if err != nil || last == "" {
			return errors.Join(failed, err)
		}
		for _, c := range stale {
			failed = cmp.Or(failed, s.reassess(ctx, current, c))
		}
		after = last
	}
}

func (s *Service) reassess(ctx context.Context, current *trust.Snapshot, c store.Credential) (err error) {
	finding, verdict := s.judge(ctx, current, c, s.Now())
	if verdict == nil {
		verdict = current.Policy.Admit(finding, response.Facts{UserVerified: c.VerifiesUser, BackupEligible: c.BackupEligible})
	}
	if protocol.CodeOf(verdict) == "" {
		err = verdict
	}
	return errors.Join(err, s.Store.Write(ctx, func(tx *store.Tx) error {
		if _, err := tx.LockUser(ctx, c.UserID); err != nil {
			return err
		}
		return s.rejudge(ctx, tx, &c, judgement(current, finding), verdict)
	}))
}
