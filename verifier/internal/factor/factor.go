// Package factor is every authenticator that is not a key: passwords, TOTP,
// printed codes and codes sent by email or SMS, under one lockout.
//
// A sign-in begins with [Service.SignIn]. Its result has a session, which
// [Service.SignInCode] or a key can raise, or else names a step for
// [Service.Continue]. The methods that take a username are safe on a public
// page: they tell a stranger nothing about any account (public.go).
package factor

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/token"
)

const (
	secretField   = "factors.secret"
	secretVersion = 1
	// stepLifetime is how long a sign-in or an enrolment may stay half done.
	stepLifetime = 10 * time.Minute
)

var (
	errNotEnrolled = refusal(protocol.CodeNotEnrolled, "The user has no such factor, or it is suspended.", "Use another way to sign in, or ask an administrator.")
	errCodeWrong   = refusal(protocol.CodeCodeWrong, "The code is wrong, used or too old.", "Check it, or get a new one.")
	errStale       = refusal(protocol.CodeCeremonyExpired, "That took too long, or the account has changed since.", "Start again.")
)

// Service issues and checks factors.
type Service struct {
	Store   *store.Store
	Ring    *seal.Ring
	Index   seal.Index
	Life    *life.Service
	History *history.Service
	Slips   *slip.Box
	Now     func() time.Time
	// Name is the site's, for messages and authenticator apps.
	Name string
	// Tokens signs results. Without it they have a session and no token.
	Tokens *token.Signer
	// Iterations, if not 0, replaces the work factor of new hashes, for tests.
	Iterations int

	hasher hasher
}

// secret is what a factor stores, as sealed JSON.
type secret struct {
	Version int `json:"version"`
	// Passwords has the present one first, then the history.
	Passwords []passwordHash `json:"passwords,omitempty"`
	SetAt     time.Time      `json:"setAt,omitzero"`
	// NeedsKey marks a password that was accepted only because of a key.
	NeedsKey bool   `json:"needsKey,omitempty"`
	TOTP     string `json:"totp,omitempty"`
	// Codes holds the hashes of the printed codes that are left.
	Codes [][]byte `json:"codes,omitempty"`
	Phone string   `json:"phone,omitempty"`
}

// held is a factor with its secret. The zero value stands for none.
type held struct {
	store.Factor
	secret
}

func (h held) active() bool { return h.State == protocol.CredentialActive }

// source is the store or a transaction.
type source interface {
	Factor(ctx context.Context, userID string, method protocol.Method) (store.Factor, error)
	Authenticators(ctx context.Context, userID string) ([]store.Authenticator, error)
}

// load returns a user's latest factor of a method, in any state.
func (s *Service) load(ctx context.Context, from source, userID string, method protocol.Method) (h held, err error) {
	if h.Factor, err = from.Factor(ctx, userID, method); errors.Is(err, store.ErrNotFound) {
		return held{}, nil
	} else if err != nil {
		return held{}, err
	}
	plain, err := s.Ring.Open(secretField, h.ID, h.SealedSecret)
	if err != nil {
		return held{}, err
	}
	if json.Unmarshal(plain, &h.secret) != nil || h.Version != secretVersion {
		return held{}, fmt.Errorf("factor %s is from a newer release", h.ID)
	}
	return h, nil
}

func (s *Service) row(h held) (store.Factor, error) {
	h.Version = secretVersion
	plain, err := json.Marshal(h.secret)
	h.SealedSecret = s.Ring.Seal(secretField, h.ID, plain)
	return h.Factor, err
}

// use records a use of a factor, and what that changed in it.
func (s *Service) use(ctx context.Context, tx *store.Tx, h held) error {
	row, err := s.row(h)
	if err != nil {
		return err
	}
	return tx.UseFactor(ctx, row, s.Now())
}

// prepare checks a grant before any slow or visible work is done for it.
func (s *Service) prepare(ctx context.Context, userID string, method protocol.Method, g life.Grant) (user protocol.User, rules *settings.Values, err error) {
	if user, err = s.Life.Users.ByID(ctx, userID); err != nil {
		return user, nil, err
	}
	if rules, err = s.Life.Settings.Current(ctx); err != nil {
		return user, nil, err
	}
	return user, rules, s.Life.MayIssue(ctx, user.ID, method, g)
}

// issue stores a factor if the grant holds and then check, under the user's lock,
// agrees. What check wrote stays even if it refuses.
func (s *Service) issue(ctx context.Context, rules *settings.Values, h held, g life.Grant, check func(*store.Tx) error) error {
	h.ID = uuid.NewString()
	row, err := s.row(h)
	if err != nil {
		return err
	}
	return s.Store.Decide(ctx, func(tx *store.Tx) error {
		return s.Life.Issue(ctx, tx, rules, h.UserID, h.Method, g, func() (string, error) {
			if check != nil {
				if err := check(tx); err != nil {
					return "", err
				}
			}
			return h.ID, tx.AddFactor(ctx, row, s.Now())
		})
	})
}

// Status describes a user's factors and lockout, for the owner, staff or a client.
func (s *Service) Status(ctx context.Context, userID string) (status protocol.FactorStatus, err error) {
	user, err := s.Life.Users.ByID(ctx, userID)
	if err != nil {
		return status, err
	}
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return status, err
	}
	password, err1 := s.load(ctx, s.Store, user.ID, protocol.MethodPassword)
	printed, err2 := s.load(ctx, s.Store, user.ID, protocol.MethodCodes)
	phone, err3 := s.load(ctx, s.Store, user.ID, protocol.MethodSMS)
	tries, err4 := s.Store.Tries(ctx, user.ID)
	if status.Password = password.active(); status.Password {
		status.PasswordNeedsKey, status.PasswordExpiresAt = password.NeedsKey, expiry(rules, password)
	}
	if printed.active() {
		status.CodesLeft = len(printed.Codes)
	}
	if phone.State != protocol.CredentialRevoked {
		status.Phone = phone.Phone
	}
	tries = s.lapse(rules, tries)
	status.Failures, status.Locked, status.LockedUntil = total(tries), !tries.LockedAt.IsZero(), lockedUntil(rules, tries)
	status.SecondFactors, err = s.secondFactors(ctx, s.Store, rules, user)
	questions, err5 := s.questions(ctx, s.Store, user.ID)
	for _, q := range questions {
		status.Questions = append(status.Questions, q.Text)
	}
	return status, errors.Join(err, err1, err2, err3, err4, err5)
}

// secondFactors lists what a user can add to a password, strongest first.
func (s *Service) secondFactors(ctx context.Context, from source, rules *settings.Values, user protocol.User) (methods []protocol.Method, err error) {
	all, err := from.Authenticators(ctx, user.ID)
	if err != nil {
		return nil, err
	}
	printed, err := s.load(ctx, from, user.ID, protocol.MethodCodes)
	for _, method := range []protocol.Method{protocol.MethodKey, protocol.MethodTOTP, protocol.MethodSMS, protocol.MethodCodes} {
		if hasActive(all, method) && (method != protocol.MethodCodes || len(printed.Codes) > 0) {
			methods = append(methods, method)
		}
	}
	if rules.EmailIsFactor && user.Email != "" {
		methods = append(methods, protocol.MethodEmail)
	}
	return methods, err
}

func hasActive(all []store.Authenticator, method protocol.Method) bool {
	return slices.ContainsFunc(all, func(a store.Authenticator) bool { return a.Method == method && a.State == protocol.CredentialActive })
}

// A parcel is the state of a half-done step, which the caller carries sealed.
type parcel[T any] struct {
	Version int       `json:"version"`
	Until   time.Time `json:"until"`
	State   T         `json:"state"`
}

// pack seals state so that it opens only for this purpose and owner.
func pack[T any](s *Service, purpose, owner string, state T) (string, error) {
	plain, err := json.Marshal(parcel[T]{secretVersion, s.Now().Add(stepLifetime), state})
	return base64.RawURLEncoding.EncodeToString(s.Ring.Seal(purpose, owner, plain)), err
}

func unpack[T any](s *Service, purpose, owner, text string) (none T, err error) {
	sealed, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return none, errStale
	}
	var p parcel[T]
	if plain, err := s.Ring.Open(purpose, owner, sealed); err != nil || json.Unmarshal(plain, &p) != nil || p.Version != secretVersion || !s.Now().Before(p.Until) {
		return none, errStale
	}
	return p.State, nil
}

func refusal(code protocol.Code, detail, hint string) error {
	return &protocol.Problem{Code: code, Detail: detail, Hint: hint}
}
