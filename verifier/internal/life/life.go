// Package life is the life of authenticators and accounts: one state machine
// (machine.go), one set of rules for who may drive it (rules.go), and for every
// change an audit event, a notice to the owner and the end of affected sessions.
package life

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

const nameField = "authenticators.name"

// Service changes authenticators and accounts.
type Service struct {
	Store    *store.Store
	Ring     *seal.Ring
	Users    *account.Users
	Sessions *session.Service
	Settings *settings.Service
	Outbox   *outbox.Outbox
	// Federation, if set, hears of each suspension and closure in its transaction.
	Federation interface {
		Vouched(ctx context.Context, tx *store.Tx, userID string) (bool, error)
		UserLeft(ctx context.Context, tx *store.Tx, user protocol.User) error
	}
	Now func() time.Time
}

// Holdings is what one user has or had.
type Holdings []store.Authenticator

// LevelOf returns the highest level that an authenticator reaches, beside the
// user's password if there is one.
func (h Holdings) LevelOf(a store.Authenticator) protocol.AAL {
	e := assurance.Evidence{NoKey: true, Code: a.Method}
	switch a.Method {
	case protocol.MethodPassword:
		return protocol.AAL1
	case protocol.MethodKey:
		e = assurance.Evidence{UserVerified: a.VerifiesUser, Syncable: a.BackupEligible, Hardware: assurance.Hardware(a.Hardware)}
	}
	e.Password = slices.ContainsFunc(h, func(p store.Authenticator) bool {
		return p.Method == protocol.MethodPassword && p.State != protocol.CredentialRevoked
	})
	return assurance.Of(e).AAL
}

// level returns the level of the strongest authenticator that is not revoked, or
// "". A suspended one counts, or losing it would lower what recovery takes.
func (h Holdings) level() (highest protocol.AAL) {
	for _, a := range h {
		if a.State != protocol.CredentialRevoked {
			highest = max(highest, h.LevelOf(a))
		}
	}
	return highest
}

// NeedsSpare reports whether the user has exactly one active authenticator that reaches AAL3.
func (h Holdings) NeedsSpare() bool { return h.activeAtAAL3() == 1 }

func (h Holdings) activeAtAAL3() (count int) {
	for _, a := range h {
		if a.State == protocol.CredentialActive && h.LevelOf(a) == protocol.AAL3 {
			count++
		}
	}
	return count
}

func (u *subject) hasKey() bool {
	return len(u.links) > 0 || slices.ContainsFunc(u.held, func(a store.Authenticator) bool {
		return a.Method == protocol.MethodKey && a.State != protocol.CredentialRevoked
	})
}

func (u *subject) hadKey() bool {
	return len(u.links) > 0 || slices.ContainsFunc(u.held, func(a store.Authenticator) bool { return a.Method == protocol.MethodKey })
}

func (h Holdings) find(id string) (store.Authenticator, error) {
	if at := slices.IndexFunc(h, func(a store.Authenticator) bool { return a.ID == id }); at >= 0 {
		return h[at], nil
	}
	return store.Authenticator{}, refusal(protocol.CodeNotFound, "The user has no such authenticator.", "List the user's authenticators for their IDs.")
}

// Ceiling returns the highest level that a user's sign-in may have, under the
// two-authenticator rule.
func Ceiling(ctx context.Context, from Reader, rules *settings.Values, userID string) (protocol.AAL, error) {
	if !rules.TwoAuthenticators {
		return protocol.AAL3, nil
	}
	held, err := from.Authenticators(ctx, userID)
	if Holdings(held).activeAtAAL3() < 2 {
		return protocol.AAL2, err
	}
	return protocol.AAL3, err
}

// Describe returns a user's authenticators in any state, oldest first.
func (s *Service) Describe(h Holdings) ([]protocol.Authenticator, error) {
	described := make([]protocol.Authenticator, len(h))
	for i, a := range h {
		name, err := s.nameOf(a)
		if err != nil {
			return nil, err
		}
		described[i] = protocol.Authenticator{
			ID: a.ID, Method: a.Method, Name: name, State: a.State, StateReason: a.StateReason,
			AAL: h.LevelOf(a), IAL: a.IAL, CreatedAt: a.CreatedAt, LastUsedAt: a.LastUsedAt,
		}
	}
	return described, nil
}

var defaultNames = map[protocol.Method]string{
	protocol.MethodKey: "Key", protocol.MethodPassword: "Password", protocol.MethodTOTP: "Authenticator app",
	protocol.MethodCodes: "Printed codes", protocol.MethodSMS: "Text messages",
}

func (s *Service) nameOf(a store.Authenticator) (string, error) {
	if len(a.SealedName) == 0 {
		return cmp.Or(a.Model, map[string]string{"card": "Smart card", "tpm": "TPM"}[a.Hardware], defaultNames[a.Method]), nil
	}
	name, err := s.Ring.Open(nameField, a.ID, a.SealedName)
	return string(name), err
}

// subject is a user under change, locked.
type subject struct {
	tx    *store.Tx
	rules *settings.Values
	user  protocol.User
	held  Holdings
	links []store.CardLink
	by    authority
	// vouched says that an upstream provider signs the user in.
	vouched bool
}

// level is the account's. A linked card counts as AAL3 even before its first use,
// and an address counts where codes are mailed to it as a second factor.
func (u *subject) level() protocol.AAL {
	if len(u.links) > 0 {
		return protocol.AAL3
	}
	if u.rules.EmailIsFactor && u.rules.SMTP != "" && u.user.Email != "" && u.held.level() != "" {
		return max(u.held.level(), u.held.LevelOf(store.Authenticator{Method: protocol.MethodEmail}))
	}
	return u.held.level()
}

// A Reader is the store, or a transaction of it.
type Reader interface {
	Authenticators(ctx context.Context, userID string) ([]store.Authenticator, error)
	CardLinks(ctx context.Context, userID string) ([]store.CardLink, error)
}

// AccountLevel returns the level of a user's strongest way in, or "" if there is none.
func AccountLevel(ctx context.Context, from Reader, rules *settings.Values, user protocol.User) (protocol.AAL, error) {
	held, err := from.Authenticators(ctx, user.ID)
	if err != nil {
		return "", err
	}
	links, err := from.CardLinks(ctx, user.ID)
	return (&subject{rules: rules, user: user, held: held, links: links}).level(), err
}

// lock takes the user's lock, which every change and sign-in takes first.
func (s *Service) lock(ctx context.Context, tx *store.Tx, rules *settings.Values, by Actor, userID string) (*subject, error) {
	u := &subject{tx: tx, rules: rules}
	err := lockInOrder(ctx, tx, by, userID)
	if err != nil {
		return nil, err
	}
	if u.user, err = s.Users.Lock(ctx, tx, userID); err != nil {
		return nil, err
	}
	if u.links, err = tx.CardLinks(ctx, u.user.ID); err != nil {
		return nil, err
	}
	if u.held, err = tx.Authenticators(ctx, u.user.ID); err != nil {
		return nil, err
	}
	if s.Federation != nil {
		if u.vouched, err = s.Federation.Vouched(ctx, tx, u.user.ID); err != nil {
			return nil, err
		}
	}
	u.by, err = s.authorityOf(ctx, u, by)
	return u, err
}

// lockInOrder locks the actor's user and the subject, lowest ID first. Two staff
// who act on each other then take turns, and the second sees what the first did.
func lockInOrder(ctx context.Context, tx *store.Tx, by Actor, userID string) error {
	if by.SessionID == "" {
		return nil
	}
	acting, err := tx.Session(ctx, by.SessionID)
	if errors.Is(err, store.ErrNotFound) {
		return session.ErrEnded
	} else if err != nil {
		return err
	}
	if guid, err := uuid.Parse(userID); err == nil {
		for _, id := range []string{min(acting.UserID, guid.String()), max(acting.UserID, guid.String())} {
			if _, err := tx.LockUser(ctx, id); err != nil && !errors.Is(err, store.ErrNotFound) {
				return err
			}
		}
	}
	return nil
}

// change runs do with the user locked. A refusal changes nothing, and is audited.
func (s *Service) change(ctx context.Context, by Actor, userID string, action store.Action, do func(*subject) error) error {
	rules, err := s.Settings.Current(ctx)
	if err != nil {
		return err
	}
	var known string
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		u, err := s.lock(ctx, tx, rules, by, userID)
		if err != nil {
			return err
		}
		known = u.user.ID
		return do(u)
	})
	if code := protocol.CodeOf(err); code != "" && known != "" {
		return errors.Join(err, s.Store.Write(ctx, func(tx *store.Tx) error {
			return tx.Audit(ctx, store.Event{At: s.Now(), Action: action, Outcome: code, ClientID: by.ClientID, UserID: known, Detail: by.String()})
		}))
	}
	return err
}

// record audits a change, and tells the owner what happened and by whom.
func (s *Service) record(ctx context.Context, u *subject, event store.Event, what string) error {
	event.At, event.Outcome, event.UserID, event.ClientID = s.Now(), store.OK, u.user.ID, cmp.Or(event.ClientID, u.by.ClientID)
	event.Detail = u.by.String() + event.Detail
	if err := u.tx.Audit(ctx, event); err != nil {
		return err
	}
	return s.Notify(ctx, u.tx, u.user, what+" "+u.by.phrase()+".")
}

// Notify tells a user of something that happened to their account, if they have an address.
func (s *Service) Notify(ctx context.Context, tx *store.Tx, user protocol.User, what string) error {
	if user.Email == "" {
		return nil
	}
	body := fmt.Sprintf("%s\n\nAccount: %s\nTime: %s\n\nIf you did not expect this, contact %s at once.\n",
		what, user.Username, s.Now().Format("2006-01-02 15:04 MST"), s.Settings.Contact())
	return s.Outbox.Mail(ctx, tx, user.Email, "A change to your account", body, outbox.Patience)
}

func refusal(code protocol.Code, detail, hint string) error {
	return &protocol.Problem{Code: code, Detail: detail, Hint: hint}
}
