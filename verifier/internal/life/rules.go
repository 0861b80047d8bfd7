package life

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// Freshness is how recently a person must have signed in to add an
// authenticator or change their address, so that an unattended desk cannot.
const Freshness = 10 * time.Minute

// An Actor asks for a change. With a session it is that session's user: the
// owner, or staff. With only a client it is an API key. The zero value may do nothing.
type Actor struct {
	ClientID  string `json:"clientId,omitempty"`
	SessionID string `json:"sessionId,omitempty"`
	// operator is whoever runs a command. They hold the master key, so no rule could bind them.
	operator bool
	// directory is a partner that package directory keeps to its own users.
	directory bool
}

// Operator is the actor of commands.
var Operator = Actor{operator: true}

// Directory returns the actor of a SCIM directory.
func Directory(partnerID string) Actor { return Actor{ClientID: partnerID, directory: true} }

// As returns the actor of a session.
func As(s session.Session) Actor { return Actor{ClientID: s.ClientID, SessionID: s.ID} }

// String is for the audit log.
func (a Actor) String() string {
	switch {
	case a.operator:
		return "by=operator"
	case a.directory:
		return "by=directory"
	case a.SessionID != "":
		return "by=session:" + a.SessionID
	}
	return "by=client"
}

type role int

const (
	stranger role = iota
	client
	owner
	staff
	operator
	system
)

// authority is what an actor is to one user, read under that user's lock.
type authority struct {
	Actor
	role    role
	session session.Session
}

func (s *Service) authorityOf(ctx context.Context, u *subject, a Actor) (by authority, err error) {
	by.Actor = a
	switch {
	case a.operator, a.directory:
		by.role = operator
	case a.SessionID != "":
		if by.session, err = s.Sessions.Check(ctx, u.tx, u.rules, a.SessionID); err != nil {
			return by, err
		}
		// Staff are mere owners of their own accounts.
		if by.session.UserID == u.user.ID {
			by.role = owner
		} else if other, err := u.tx.User(ctx, by.session.UserID); err != nil {
			return by, err
		} else if other.Staff && !by.session.Has(session.MethodUpstream) {
			by.role = staff
		}
	case a.ClientID != "":
		by.role = client
	}
	return by, nil
}

func (by authority) String() string {
	switch by.role {
	case system:
		return "by=system"
	case owner:
		return "by=owner"
	case staff:
		return "by=staff:" + by.session.UserID
	}
	return by.Actor.String()
}

func (by authority) phrase() string {
	return map[role]string{
		client: "through an application", owner: "from your own session", staff: "by an administrator",
		operator: "by an administrator", system: "automatically, to protect you",
	}[by.role]
}

var errForbidden = refusal(protocol.CodeForbidden, "Only the owner or staff can do that.", `Send the "session" of the user, or of an administrator.`)

func stepUp(to protocol.AAL, how string) error {
	return refusal(protocol.CodeStepUpRequired, fmt.Sprintf("This takes a sign-in at %s%s.", to, how),
		"Sign in again with an authenticator that is strong enough. If it is lost, ask an administrator for a reset.")
}

// level is the session's. One that only the two-authenticator rule holds down
// counts in full while it is fresh, or its owner could never add the second.
func (s *Service) level(u *subject) protocol.AAL {
	if u.by.role == owner && u.rules.TwoAuthenticators && u.held.NeedsSpare() && u.by.session.AAL == protocol.AAL2 && s.fresh(u) {
		return u.by.session.Proven()
	}
	return u.by.session.AAL
}

func (s *Service) fresh(u *subject) bool { return s.Now().Sub(u.by.session.BeganAt) < Freshness }

// mayManage is the level rule. The owner needs the level of what they act on.
// Staff need a second factor always, and AAL3 to act on AAL3.
func (s *Service) mayManage(u *subject, level protocol.AAL) error {
	switch u.by.role {
	case operator, system:
		return nil
	case staff:
		level = max(level, protocol.AAL2)
	case owner:
		// Or a user could give themselves a way in that their organisation cannot close.
		if u.by.session.Has(session.MethodUpstream) {
			return refusal(protocol.CodeForbidden, "You are signed in by your organisation, which looks after this account.", "Ask an administrator, or sign in with a key of this site.")
		}
	default:
		return errForbidden
	}
	if s.level(u) < level {
		return stepUp(level, "")
	}
	return nil
}

// clientMaySuspend lets a bare API key stop a leaver or a misused authenticator,
// which takes nothing away for good. Staff are out of its reach, or a stolen key
// could shut out everyone who can undo that.
func (u *subject) clientMaySuspend() bool { return u.by.role == client && !u.user.Staff }

// mayApply is the rule for one authenticator.
func (s *Service) mayApply(u *subject, a store.Authenticator, e Event) error {
	switch {
	case e == Suspend && u.clientMaySuspend():
		return nil
	// The others reach their level beside it. Without it, whoever found a
	// touch-only key would hold the account's whole level, and with a leaked one reach it.
	case e != Suspend && a.Method == protocol.MethodPassword:
		return s.mayManage(u, u.level())
	}
	return s.mayManage(u, u.held.LevelOf(a))
}

// mayAdminister is for what only staff do to a whole account.
func (s *Service) mayAdminister(u *subject) error {
	if u.by.role == owner {
		return refusal(protocol.CodeForbidden, "Nobody can do that to their own account.", "Ask another administrator.")
	}
	return s.mayManage(u, u.level())
}

// mayReshape is for the owner's changes that could hand the account to someone else.
func (s *Service) mayReshape(u *subject) error {
	if err := s.mayManage(u, u.level()); err != nil {
		return err
	}
	if u.by.role == owner && !s.fresh(u) {
		return stepUp(u.level(), " within the last ten minutes")
	}
	// A familiar device lets a password sign in, but not take the account over.
	if u.rules.CustomerChecks && u.user.Email != "" && u.ownerWithOneFactor() {
		// Only a password's session can ask for the code.
		if u.by.session.Has(protocol.MethodKey) {
			return refusal(protocol.CodeForbidden, "This takes more than a key that is only touched.", "Ask an administrator for a link to add a password, or a key with a PIN.")
		}
		return refusal(protocol.CodeStepUpRequired, "This takes a code sent by email or text message.", "Ask for one, and try again.")
	}
	return nil
}

// ownerWithOneFactor may be a thief: not even a code has come back.
func (u *subject) ownerWithOneFactor() bool {
	check := u.by.session.Checked().Method
	return u.by.role == owner && u.by.session.AAL < protocol.AAL2 && (check == "" || check == protocol.MethodQuestion)
}

func (s *Service) mayReshapeOwn(u *subject) error {
	if u.by.role != owner {
		return refusal(protocol.CodeForbidden, "Only the owner can do that.", `Send the user's own "session".`)
	}
	return s.mayReshape(u)
}

// mayCorrect is the rule for names and the address. A security question admits
// only a new address, for someone who has lost the old one and has nothing but a password.
func (s *Service) mayCorrect(u *subject, to protocol.UserRequest) (byQuestion bool, err error) {
	switch check := u.by.session.Checked(); {
	case u.by.role != owner || to.Email == u.user.Email:
	// An address can be a second factor.
	case u.staffWithOneFactor():
		return false, errStaffFactor
	case u.rules.CustomerChecks && to.Email == "":
		return false, refusal(protocol.CodeBadRequest, "An account here needs an email address.", "Give another one.")
	case u.rules.Questions && check.Method == protocol.MethodQuestion && s.Now().Sub(check.At) < Freshness &&
		u.passwordOnly() && to.Username == u.user.Username && to.Name == u.user.Name:
		return true, nil
	}
	return false, s.mayOwnOrAdminister(u)
}

func (u *subject) passwordOnly() bool {
	return u.held.level() == protocol.AAL1 && !u.hasKey() && !u.user.Staff
}

// mayIssue decides who can give a user a new authenticator. Staff never do:
// they hand the owner a link.
func (s *Service) mayIssue(u *subject, method protocol.Method, ticket store.Ticket) error {
	// Revoked ones count, or revoking would open the account to weaker proof.
	isKey, hadKey := method == protocol.MethodKey, u.hadKey()
	bare := len(u.held) == 0 && !hadKey && !u.vouched
	switch {
	case u.user.State != protocol.UserActive:
		return ErrUserSuspended
	case ticket.Kind == Invitation:
		return nil
	// Or an API key could make itself an administrator.
	case u.by.role == client && ticket.Kind == "" && !u.user.Staff && !u.vouched && (bare || isKey && !hadKey):
		return nil
	case ticket.Kind == Emailed && isKey && bare && !u.user.Staff:
		return nil
	case u.by.role != owner:
		return refusal(protocol.CodeStepUpRequired, "A further authenticator takes an existing one.",
			`Have the user sign in, and send that "session". If all are lost, an administrator starts a reset.`)
	}
	return s.mayAddOwn(u, method, ticket)
}

// mayAddOwn is the owner's part of [Service.mayIssue].
func (s *Service) mayAddOwn(u *subject, method protocol.Method, ticket store.Ticket) error {
	isKey, hadKey := method == protocol.MethodKey, u.hadKey()
	switch {
	case u.staffWithOneFactor() && (method != protocol.MethodPassword || !u.by.session.Has(protocol.MethodPassword)):
		return errStaffFactor
	case isKey && hadKey && !u.hasKey():
		return refusal(protocol.CodeForbidden, "All your keys are revoked, so a new one takes a one-time link.", "Ask an administrator for one.")
	case u.hasKey() && !u.by.session.Has(protocol.MethodKey):
		return stepUp(u.level(), " with one of your keys")
	case isKey && !hadKey && ticket.Kind != Emailed:
		return errFirstKey
	}
	return s.mayReshape(u)
}

// staffWithOneFactor may not give themselves the second, or one stolen factor would bring staff rights.
func (u *subject) staffWithOneFactor() bool { return u.user.Staff && u.level() < protocol.AAL2 }

var errStaffFactor = refusal(protocol.CodeForbidden, "An administrator's second factor takes a one-time link.",
	`Ask another administrator for one, or have "keybridge-verifier users invite" run on the server.`)

var errFirstKey = refusal(protocol.CodeStepUpRequired, "A first key takes a code sent by email.", "Ask for the code, or for an administrator's link.")

// NeedsEmailedCode reports whether err asks for the code that a first key takes.
func NeedsEmailedCode(err error) bool { return errors.Is(err, errFirstKey) }

// ErrUserSuspended refuses all that a user who is not active tries.
var ErrUserSuspended = refusal(protocol.CodeUserSuspended, "The account is suspended or closed.", "Ask an administrator.")
