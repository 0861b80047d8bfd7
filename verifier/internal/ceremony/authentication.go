package ceremony

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/response"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/token"
	"example.com/keybridge/verifier/internal/trust"
)

// BeginAuthentication begins a sign-in.
func (s *Service) BeginAuthentication(ctx context.Context, client store.Client, request protocol.BeginRequest) (none protocol.Authentication, err error) {
	// A blank variable in the caller must not turn into "anyone".
	if request.Username == "" && !request.Discoverable {
		return none, errUsernameBlank
	}
	return s.beginAssertion(ctx, client, request.Username, terms{purpose: store.Authentication, verification: request.UserVerification})
}

// beginAssertion begins a sign-in or a signature.
func (s *Service) beginAssertion(ctx context.Context, client store.Client, username string, t terms) (none protocol.Authentication, err error) {
	var user protocol.User
	options := protocol.RequestOptions{Timeout: lifetime.Milliseconds(), RPID: s.Party.ID}
	if username != "" {
		if user, err = s.Users.ByUsername(ctx, username); err != nil {
			return none, err
		}
		if user.State != protocol.UserActive {
			return none, life.ErrUserSuspended
		}
		if err := s.allow(ctx, user.ID, &options); err != nil {
			return none, err
		}
	}
	c, err := s.begin(ctx, client, user.ID, t)
	if err != nil {
		return none, err
	}
	options.Challenge, options.UserVerification = c.Challenge, c.UserVerification
	options.Extensions.Transaction = t.transaction
	if options.Extensions.Request, err = s.signRequest(ctx, c, nil); err != nil {
		return none, err
	}
	return protocol.Authentication{ID: c.ID, PublicKey: options}, nil
}

// allow names what the user may sign in with. It never leaves that open, which
// would mean "anything" to a device.
func (s *Service) allow(ctx context.Context, userID string, options *protocol.RequestOptions) error {
	enrolled, err := s.Store.Credentials(ctx, userID)
	if err != nil {
		return err
	}
	links, err := s.Store.CardLinks(ctx, userID)
	if err != nil {
		return err
	}
	why := errSuspended
	if !slices.ContainsFunc(enrolled, func(c store.Credential) bool { return c.State != protocol.CredentialRevoked }) {
		why = errNotEnrolled
	}
	options.Extensions.AnyCard = len(links) > 0
	options.AllowCredentials = descriptors(slices.DeleteFunc(enrolled, func(c store.Credential) bool { return c.State != protocol.CredentialActive }))
	if len(options.AllowCredentials) == 0 && len(links) == 0 {
		return why
	}
	return nil
}

// signIn is an attempt at an authentication or a signature, with what it has established.
type signIn struct {
	*attempt
	credential store.Credential
	// linked is set when the credential is a linked card's, and not stored yet.
	linked  *protocol.Source
	user    protocol.User
	facts   response.Facts
	finding trust.Finding
	// distrust is the trust store's refusal. It waits for the counter rule, so
	// that it cannot hide a clone.
	distrust error
	level    assurance.Level
	// ceiling is the account's, under the two-authenticator rule.
	ceiling protocol.AAL
}

func (in *signIn) factor() session.Factor {
	return session.Factor{ID: in.credential.ID, Method: protocol.MethodKey, At: in.want.At, Key: new(in.finding.Proves(in.facts))}
}

// FinishAuthentication checks a sign-in and returns its result.
func (s *Service) FinishAuthentication(ctx context.Context, client store.Client, id string, request protocol.FinishAuthenticationRequest) (none protocol.AuthenticationResult, err error) {
	// Before the challenge is spent, so that a failure here costs nothing.
	keys, err := s.Keys.Current(ctx, signing.Token)
	if err != nil {
		return none, err
	}
	var begun *protocol.Session
	in, err := s.finishAssertion(ctx, store.Authentication, client, id, request.Credential, func(tx *store.Tx, in *signIn) (err error) {
		if request.BeginSession || request.Session != "" {
			begun, err = s.beginSession(ctx, tx, in, request.Session)
		}
		return err
	})
	if err != nil {
		return none, err
	}
	signed, err := s.Tokens.Sign(keys.Key, token.SignIn{
		CeremonyID: in.ID, Client: client.Name, UserID: in.user.ID, At: in.want.At, Level: in.level, Virtual: in.credential.ClaimedVirtual,
	})
	if err != nil {
		return none, err
	}
	return protocol.AuthenticationResult{
		User: in.user, Credential: describe(in.credential), AAL: in.level.AAL, AMR: in.level.AMR, Reason: in.level.Reason,
		Card: in.finding.Holder(), Virtual: in.credential.ClaimedVirtual, Session: begun, Token: signed,
		Checks: append(in.facts.Checks, in.finding.Checks()...),
	}, nil
}

// beginSession also gives the sign-in the session's level, which may include a password.
// If the earlier session has ended, the counter stays recorded: the key did sign.
func (s *Service) beginSession(ctx context.Context, tx *store.Tx, in *signIn, earlier string) (*protocol.Session, error) {
	live, err := s.Life.Sessions.Begin(ctx, tx, in.rules, session.Opening{ClientID: in.ClientID, UserID: in.user.ID, Factor: in.factor(), Earlier: earlier, Ceiling: in.ceiling})
	if err != nil {
		return nil, err
	}
	public := live.Public()
	if public.AAL > in.level.AAL {
		in.level = assurance.Level{AAL: public.AAL, AMR: public.AMR, Reason: public.Reason}
	}
	return &public, nil
}

// finishAssertion checks a sign-in or a signature. record runs last in
// the transaction that accepts it.
func (s *Service) finishAssertion(ctx context.Context, purpose store.Action, client store.Client, id string, r protocol.AuthenticationResponse,
	record func(*store.Tx, *signIn) error,
) (in *signIn, err error) {
	in = new(signIn)
	if in.attempt, err = s.resume(ctx, purpose, client, id); err != nil {
		return nil, err
	}
	return in, s.settle(ctx, in.attempt, s.verify(ctx, in, r), func(tx *store.Tx) error {
		if err := s.accept(ctx, tx, in); err != nil {
			return err
		}
		return record(tx, in)
	})
}

// verify does the slow checks, signature and revocation, with no lock held.
func (s *Service) verify(ctx context.Context, in *signIn, r protocol.AuthenticationResponse) (err error) {
	if err := response.CheckEnvelope(r.Credential); err != nil {
		return err
	}
	switch in.credential, err = s.Store.Credential(ctx, r.RawID); {
	case errors.Is(err, store.ErrNotFound):
		err = s.verifyLinkedCard(ctx, in, r)
	case err == nil:
		err = s.verifyEnrolled(ctx, in, r)
	}
	if err != nil {
		return err
	}
	if in.distrust == nil {
		in.distrust = in.trust.Policy.Admit(in.finding, in.facts)
	}
	return nil
}

func (s *Service) verifyEnrolled(ctx context.Context, in *signIn, r protocol.AuthenticationResponse) (err error) {
	c := in.credential
	in.event.CredentialID = c.ID
	if in.UserID != "" && in.UserID != c.UserID {
		return errOtherUser
	}
	in.event.UserID = c.UserID
	// A card has nowhere to keep a user handle.
	if in.UserID == "" && len(r.Response.UserHandle) == 0 && !protocol.IsCardCredentialID(c.WebAuthnID) {
		return errNoUserHandle
	}
	in.facts, err = response.CheckAssertion(r, in.want, response.Enrolled{
		PublicKey: c.PublicKey, Algorithm: c.Algorithm, UserHandle: userHandle(c.UserID), BackupEligible: &c.BackupEligible, TouchOnly: !c.VerifiesUser,
	})
	if err != nil {
		return err
	}
	in.finding, in.distrust = s.judge(ctx, in.trust, c, in.want.At)
	if c.LinkID != "" && in.distrust == nil {
		// The path through the link's authority may have gone since.
		link, err := s.linkOf(ctx, in)
		if err == nil && link.UserID != c.UserID {
			err = errOtherUser
		}
		return err
	}
	return nil
}

// accept checks what can change, state and counter, with the credential locked.
func (s *Service) accept(ctx context.Context, tx *store.Tx, in *signIn) error {
	if err := s.lock(ctx, tx, in); err != nil {
		return err
	}
	c := &in.credential
	in.event.Detail = fmt.Sprintf("stored=%d signed=%d", c.Counter, in.facts.Counter)
	// Responses that arrive out of order get no excuse: a clone could use the same one.
	counter, verdict := response.CheckCounter(c.Counter, in.facts.Counter)
	if verdict == nil {
		verdict = in.distrust
	}
	if code := protocol.CodeOf(verdict); code == protocol.CodeCloneDetected || code == protocol.CodeModelCompromised {
		if err := s.Life.Protect(ctx, tx, c.UserID, c.ID, code); err != nil {
			return err
		}
	}
	if err := s.rejudge(ctx, tx, c, judgement(in.trust, in.finding), verdict); err != nil || verdict != nil {
		return cmp.Or(err, verdict)
	}
	in.facts.Checks = append(in.facts.Checks, counter)
	if err := in.rate(ctx, tx); err != nil {
		return err
	}
	in.event.Detail += " level=" + string(in.level.AAL)
	c.Counter, c.BackedUp, c.LastUsedAt = in.facts.Counter, in.facts.BackedUp, in.want.At
	return tx.RecordUse(ctx, *c)
}

func (in *signIn) rate(ctx context.Context, tx *store.Tx) (err error) {
	in.level = assurance.Of(in.finding.Proves(in.facts))
	if in.ceiling, err = life.Ceiling(ctx, tx, in.rules, in.user.ID); in.level.AAL > in.ceiling {
		in.level.AAL, in.level.Reason = in.ceiling, string(in.ceiling)+": AAL3 takes an account with two such authenticators"
	}
	return err
}

// lock makes sure that the user and the credential are active, and still belong together.
func (s *Service) lock(ctx context.Context, tx *store.Tx, in *signIn) error {
	if in.linked != nil {
		if err := s.adopt(ctx, tx, in); err != nil {
			return err
		}
	}
	user, credential, err := tx.LockSigner(ctx, in.credential.UserID, in.credential.WebAuthnID)
	if err == nil {
		in.user, err = s.Users.Open(user)
	}
	in.credential, in.event.CredentialID = credential, credential.ID
	switch {
	case errors.Is(err, store.ErrNotFound):
		return errCredentialUnknown
	case err != nil:
		return err
	case in.user.State != protocol.UserActive:
		return life.ErrUserSuspended
	case in.credential.UserID != in.user.ID:
		return errOtherUser
	case in.credential.State != protocol.CredentialActive:
		return errSuspended
	}
	return nil
}
