package life

import (
	"context"
	"crypto/x509"
	"errors"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/store"
)

// Link lets every card of a holder that chains through ca sign in as the user.
// Doing it again changes nothing.
func (s *Service) Link(ctx context.Context, userID string, holder account.Holder, ca *x509.Certificate) error {
	return s.change(ctx, Operator, userID, store.CardLinked, func(u *subject) error { return s.link(ctx, u, holder, ca) })
}

func (s *Service) link(ctx context.Context, u *subject, holder account.Holder, ca *x509.Certificate) error {
	if u.user.State == protocol.UserClosed {
		return ErrUserSuspended
	}
	id, err := s.Users.Link(ctx, u.tx, u.user.ID, holder, ca)
	if id == "" {
		return err
	}
	// The account's level rises, and a ticket was made for the old one.
	if err := u.tx.RemoveTickets(ctx, u.user.ID); err != nil {
		return err
	}
	return s.record(ctx, u, store.Event{Action: store.CardLinked, Detail: " link=" + id}, "A smart card was linked to your account")
}

// Supplement is what the operator's staff list adds to a user who exists.
type Supplement struct {
	// Name is for a user who has none, or "".
	Name    string
	Holders []account.Holder
	CA      *x509.Certificate
}

// Supplement applies more to a user whom the caller has locked. The owner is
// told of each link, as with [Service.Link].
func (s *Service) Supplement(ctx context.Context, tx *store.Tx, user protocol.User, more Supplement) error {
	u := &subject{tx: tx, user: user, by: authority{Actor: Operator, role: operator}}
	if more.Name != "" {
		u.user.Name = more.Name
		event := store.Event{At: s.Now(), Action: store.UserCorrected, Outcome: store.OK, UserID: user.ID, Detail: Operator.String()}
		if err := errors.Join(s.Users.Save(ctx, tx, u.user), tx.Audit(ctx, event)); err != nil {
			return err
		}
	}
	for _, holder := range more.Holders {
		if err := s.link(ctx, u, holder, more.CA); err != nil {
			return err
		}
	}
	return nil
}

// Unlink removes a user's links, with the credentials and sessions that came
// through them, and returns how many links there were.
func (s *Service) Unlink(ctx context.Context, userID string) (count int, err error) {
	err = s.change(ctx, Operator, userID, store.CardUnlinked, func(u *subject) error {
		keys, err := u.tx.Credentials(ctx, u.user.ID)
		if err != nil {
			return err
		}
		for _, key := range keys {
			if a, _ := u.held.find(key.ID); key.LinkID != "" && a.State != revoked {
				if err := s.move(ctx, u, a, Revoke, "unlinked"); err != nil {
					return err
				}
			}
		}
		count = len(u.links)
		for _, link := range u.links {
			if err := u.tx.RemoveCardLink(ctx, link.ID); err != nil {
				return err
			}
			if err := s.record(ctx, u, store.Event{Action: store.CardUnlinked, Detail: " link=" + link.ID}, "A smart card's link to your account was removed"); err != nil {
				return err
			}
		}
		return nil
	})
	return count, err
}

// Adopt records the issue of the credential that a linked card's first sign-in stored.
func (s *Service) Adopt(ctx context.Context, tx *store.Tx, user protocol.User, id string) error {
	event := store.Event{At: s.Now(), Action: store.Issue, Outcome: store.OK, UserID: user.ID, CredentialID: id, Detail: "by=link method=key ial=1"}
	if err := tx.Audit(ctx, event); err != nil {
		return err
	}
	return s.Notify(ctx, tx, user, "A linked smart card signed in for the first time, and was added to your account.")
}
