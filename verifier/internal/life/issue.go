package life

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// The kinds of ticket. The values are stored.
const (
	// Invitation is an administrator's one-time link. It needs nothing beside it.
	Invitation = "invitation"
	// Emailed follows a code sent to the user's address. It admits a first key only.
	Emailed = "emailed"
)

var ticketLifetimes = map[string]time.Duration{Invitation: 72 * time.Hour, Emailed: Freshness}

var errTicket = refusal(protocol.CodeLinkInvalid, "The link has been used, has expired or was replaced.", "Ask an administrator for a new one.")

// A Grant is the reason why a user may have a new authenticator. It is stored
// with an enrolment, and checked again when that finishes.
type Grant struct {
	By Actor `json:"by"`
	// Ticket is a [TicketHash].
	Ticket []byte `json:"ticket,omitempty"`
	// Replaces names a suspended authenticator that the new one recovers.
	Replaces string `json:"replaces,omitempty"`
	// IAL is the identity assurance level that a vouching client states.
	IAL int `json:"ial,omitempty"`
}

// TicketHash returns what a [Grant] keeps of a ticket, or nil for "".
func TicketHash(ticket string) []byte {
	if ticket == "" {
		return nil
	}
	sum := sha256.Sum256([]byte(ticket))
	return sum[:]
}

// Holder returns the ID of the user whom a live ticket is for.
func (s *Service) Holder(ctx context.Context, ticket string) (string, error) {
	k, err := s.Store.Ticket(ctx, TicketHash(ticket), s.Now())
	if errors.Is(err, store.ErrNotFound) {
		return "", errTicket
	}
	return k.UserID, err
}

// MayIssue says early whether [Service.Issue] would accept a grant now.
func (s *Service) MayIssue(ctx context.Context, userID string, method protocol.Method, g Grant) error {
	return s.change(ctx, g.By, userID, store.Issue, func(u *subject) error {
		_, err := s.resolve(ctx, u, method, g)
		return err
	})
}

// resolve checks a grant, and returns it with what its ticket adds.
func (s *Service) resolve(ctx context.Context, u *subject, method protocol.Method, g Grant) (_ Grant, err error) {
	if err := checkIAL(g.IAL); err != nil {
		return g, err
	}
	var ticket store.Ticket
	if g.Ticket != nil {
		if ticket, err = u.tx.Ticket(ctx, g.Ticket, s.Now()); errors.Is(err, store.ErrNotFound) || err == nil && ticket.UserID != u.user.ID {
			return g, errTicket
		} else if err != nil {
			return g, err
		}
		g.Replaces, g.IAL = ticket.Replaces, ticket.IAL
	} else if u.by.role == owner {
		// The identity is as sure as that of the authenticator that vouches.
		g.IAL = 0
		for _, f := range u.by.session.Factors {
			vouching, _ := u.held.find(f.ID)
			g.IAL = max(g.IAL, vouching.IAL)
		}
	}
	if err := s.mayIssue(u, method, ticket); err != nil || g.Replaces == "" {
		return g, err
	}
	old, err := u.held.find(g.Replaces)
	if err == nil && !Allows(old.State, recovered) {
		return g, refusal(protocol.CodeWrongState, "Only a suspended or reset authenticator can be replaced.", "Suspend it first.")
	}
	if err == nil && ticket.Kind != Invitation && u.by.role != owner {
		return g, errForbidden
	}
	return g, err
}

func checkIAL(ial int) error {
	if ial < 0 || ial > 3 {
		return refusal(protocol.CodeBadRequest, "That is no identity assurance level.", "Give 1, 2 or 3.")
	}
	return nil
}

// Issue checks a grant and, if it holds, calls add, which stores an active
// authenticator and returns its ID. A refusal leaves nothing written, unless it is add's own.
func (s *Service) Issue(ctx context.Context, tx *store.Tx, rules *settings.Values, userID string, method protocol.Method, g Grant, add func() (string, error)) error {
	u, err := s.lock(ctx, tx, rules, g.By, userID)
	if err != nil {
		return err
	}
	if g, err = s.resolve(ctx, u, method, g); err != nil {
		return err
	}
	id, err := add()
	if err != nil {
		return err
	}
	// Used or not: the account's level may rise above that of whoever made a ticket.
	if err := tx.RemoveTickets(ctx, userID); err != nil {
		return err
	}
	if err := s.noteIssue(ctx, u, method, g); err != nil {
		return err
	}
	before := u.held
	if u.held, err = tx.Authenticators(ctx, userID); err != nil {
		return err
	}
	a, err := u.held.find(id)
	if err != nil {
		return err
	}
	a.IAL = cmp.Or(g.IAL, 1)
	if err := s.save(ctx, u, a, store.Event{Action: store.Issue, Detail: fmt.Sprintf(" method=%s ial=%d ticket=%t", method, a.IAL, g.Ticket != nil)}, "was added"); err != nil {
		return err
	}
	return s.retire(ctx, u, before, method, g.Replaces)
}

// noteIssue records what a new authenticator means for the account's history.
func (s *Service) noteIssue(ctx context.Context, u *subject, method protocol.Method, g Grant) error {
	switch {
	// A password set by a link is a recovery, which nothing of an intruder's may outlast.
	case g.Ticket != nil && method == protocol.MethodPassword:
		return errors.Join(s.shutOut(ctx, u.tx, u.user.ID), u.tx.RemoveQuestions(ctx, u.user.ID))
	case g.Ticket == nil && u.ownerWithOneFactor() && (method != protocol.MethodPassword || !u.by.session.Has(method)):
		return u.tx.NoteWeakChange(ctx, u.user.ID, s.Now())
	}
	return nil
}

// retire takes out what a new authenticator replaces: the one that it recovers
// and, since a user has one of each, any factor of the same method.
func (s *Service) retire(ctx context.Context, u *subject, before Holdings, method protocol.Method, replaces string) error {
	for _, old := range before {
		var err error
		if old.ID == replaces {
			err = s.move(ctx, u, old, recovered, "replaced")
		} else if method != protocol.MethodKey && old.Method == method && old.State != revoked {
			err = s.move(ctx, u, old, Revoke, "replaced")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Invite returns a one-time ticket with which a user enrols one authenticator.
// With resets, that one stops working now and is replaced then. Staff start a
// reset; only the owner, who is given the ticket, finishes it.
func (s *Service) Invite(ctx context.Context, by Actor, userID, resets string, ial int) (ticket string, err error) {
	if err := checkIAL(ial); err != nil {
		return "", err
	}
	err = s.change(ctx, by, userID, store.Invitation, func(u *subject) error {
		if err := s.mayAdminister(u); err != nil {
			return err
		}
		if u.user.State != protocol.UserActive {
			return ErrUserSuspended
		}
		if resets != "" {
			a, err := u.held.find(resets)
			if err != nil {
				return err
			}
			if err := s.move(ctx, u, a, reset, byStaff); err != nil {
				return err
			}
		}
		// Only the latest link works.
		if err := u.tx.RemoveTickets(ctx, u.user.ID); err != nil {
			return err
		}
		if ticket, err = s.addTicket(ctx, u.tx, store.Ticket{UserID: u.user.ID, Kind: Invitation, Replaces: resets, IAL: ial, IssuedBy: u.by.session.UserID}); err != nil {
			return err
		}
		return s.record(ctx, u, store.Event{Action: store.Invitation}, "A one-time link for adding an authenticator was made")
	})
	return ticket, err
}

// LinkTo returns the one-time link of a ticket. Browsers send a fragment to no server's log.
func LinkTo(origin, ticket string) string { return origin + "/enrol#" + ticket }

// Vouch returns a ticket for a user who has just proved their email address.
func (s *Service) Vouch(ctx context.Context, tx *store.Tx, userID string) (string, error) {
	return s.addTicket(ctx, tx, store.Ticket{UserID: userID, Kind: Emailed})
}

func (s *Service) addTicket(ctx context.Context, tx *store.Tx, k store.Ticket) (string, error) {
	ticket := rand.Text() + rand.Text()
	k.Hash, k.ExpiresAt = TicketHash(ticket), s.Now().Add(ticketLifetimes[k.Kind])
	return ticket, tx.AddTicket(ctx, k)
}
