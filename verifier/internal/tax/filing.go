// Package tax is the check before a return is filed. Package policy has its
// rules, and package factor the customer's sign-up and sign-in.
package tax

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/token"
)

// reviewSSNDuplicate is the Security Summit's review code for "SSN DUP".
const reviewSSNDuplicate = 6

// Service checks returns.
type Service struct {
	Store   *store.Store
	Index   seal.Index
	Life    *life.Service
	History *history.Service
	Tokens  *token.Signer
	Now     func() time.Time
}

func checkRequest(r protocol.FilingRequest) error {
	switch {
	case r.ResidentStateReturns == nil || *r.ResidentStateReturns < 0:
		return badRequest("The number of resident state returns is missing or negative.", `Send "residentStateReturns", even if it is 0.`)
	case !slices.Contains([]string{"none", "typed", "prefilled", "confirmed"}, r.BankDetails):
		return badRequest("The request does not say where the bank details came from.", `Send "bankDetails" as none, typed, prefilled or confirmed.`)
	case len(r.DocumentSHA256) != 0 && len(r.DocumentSHA256) != sha256.Size:
		return badRequest("The document hash is not 32 bytes.", "Send the return's SHA-256 hash as base64url, not as hexadecimal.")
	}
	return nil
}

// Check returns the indicators of a return and whether it may be filed, signed.
func (s *Service) Check(ctx context.Context, client store.Client, r protocol.FilingRequest) (f protocol.Filing, err error) {
	live, err := s.Life.Sessions.Resume(ctx, client.ID, r.Session)
	if err != nil {
		return f, err
	}
	ssns, err := s.indexes(r.PrimarySSN, r.SecondarySSN)
	if err := cmp.Or(err, checkRequest(r)); err != nil {
		return f, err
	}
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return f, err
	}
	user, err := s.Life.Users.ByID(ctx, live.UserID)
	if err != nil {
		return f, err
	}
	in, err := s.History.Observe(ctx, client.ID, user, live, r.Context)
	if err != nil {
		return f, err
	}
	if f.FilingFacts, err = s.indicators(ctx, live, in); err != nil {
		return f, err
	}
	facts := policy.Return{
		OutOfBand: outOfBand(live), ResidentStateReturns: *r.ResidentStateReturns,
		BankPrefilled: r.BankDetails == "prefilled" || r.BankDetails == "confirmed", BankConfirmed: r.BankDetails == "confirmed",
	}
	// A password alone can neither flag other accounts nor learn whose SSN is known.
	if policy.Filing(in, facts).Level == "" {
		if f.SSNDuplicate, err = s.compare(ctx, rules, live, ssns); err != nil {
			return f, err
		}
	}
	if f.SSNDuplicate {
		f.ReviewCodes, facts.SSNDuplicateStepsUp = []int{reviewSSNDuplicate}, rules.SSNStepUp
	}
	verdict := policy.Filing(in, facts)
	f.Outcome, f.Reasons = verdict.Outcome(), verdict.Reasons
	f.ResidentStateReturns, f.BankDetails, f.DocumentSHA256 = *r.ResidentStateReturns, r.BankDetails, r.DocumentSHA256
	f.Statement, err = s.state(ctx, client, f.FilingFacts, verdict.Level != "")
	return f, err
}

func outOfBand(live session.Session) string {
	switch check := live.Checked().Method; {
	case check == "":
		return "none"
	case check == protocol.MethodQuestion && live.AAL < protocol.AAL2:
		return "failed"
	}
	return "passed"
}

func (s *Service) indicators(ctx context.Context, live session.Session, in policy.Input) (f protocol.FilingFacts, err error) {
	past, err := s.Store.History(ctx, live.UserID)
	if err != nil {
		return f, err
	}
	held, err := s.Store.Authenticators(ctx, live.UserID)
	held = slices.DeleteFunc(held, func(a store.Authenticator) bool {
		return a.State != protocol.CredentialActive || a.Method == protocol.MethodPassword
	})
	verification := func(method protocol.Method, verified bool) string {
		switch {
		case !verified:
			return "none"
		case live.Has(method) || live.Checked().Method == method:
			return "this_session"
		}
		return "earlier"
	}
	return protocol.FilingFacts{
		UserID: live.UserID, ReviewCodes: []int{}, ExtraFactor: len(held) > 0, OutOfBandFailed: outOfBand(live) == "failed",
		EmailVerification:        verification(protocol.MethodEmail, past.EmailVerified),
		TextVerification:         verification(protocol.MethodSMS, slices.ContainsFunc(held, func(a store.Authenticator) bool { return a.Method == protocol.MethodSMS })),
		EmailChangedByQuestionAt: past.QuestionChangedEmailAt,
		Authentication: protocol.SignInSummary{
			AAL: live.AAL, AMR: live.Public().AMR, At: live.BeganAt, KnownAddress: in.KnownAddress, KnownDevice: in.KnownDevice, DeviceTag: in.DeviceTag,
		},
	}, err
}

// state audits the facts. It signs none before a step-up, since no SSN may have been compared.
func (s *Service) state(ctx context.Context, client store.Client, f protocol.FilingFacts, stepUpDue bool) (string, error) {
	event := store.Event{
		At: s.Now(), Action: store.Filing, Outcome: store.OK, ClientID: client.ID, UserID: f.UserID, CeremonyID: uuid.NewString(),
		Detail: fmt.Sprintf("outcome=%s level=%s out-of-band-failed=%t ssn-dup=%t", f.Outcome, f.Authentication.AAL, f.OutOfBandFailed, f.SSNDuplicate),
	}
	if err := s.Store.Write(ctx, func(tx *store.Tx) error { return tx.Audit(ctx, event) }); err != nil || stepUpDue {
		return "", err
	}
	return s.Tokens.State(ctx, "filing", client.Name, event.CeremonyID, f)
}

func badRequest(detail, hint string) error {
	return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
}
