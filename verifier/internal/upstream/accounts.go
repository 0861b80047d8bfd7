package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/zitadel/oidc/v3/pkg/oidc"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

var errNoAccount = refusal("Your organisation knows you, but you have no account here.", "Ask an administrator to link one.")

func (s *Service) admit(ctx context.Context, p *partner.Partner, claims *oidc.IDTokenClaims, r Return) (live session.Session, err error) {
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return live, err
	}
	f := s.factorOf(p, claims)
	if s.Now().Sub(f.At) >= rules.Session.Total {
		return live, errNotProven
	}
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		user, err := life.Active(s.account(ctx, tx, p, claims))
		if err != nil {
			return err
		}
		// A removal or a change of level then waits for this session, and ends it.
		if err := tx.HoldPartner(ctx, p.ID); err != nil {
			return err
		}
		if now, err := s.Partners.Find(ctx, tx, store.PartnerID, p.ID, partner.Upstream); err != nil || !now.RatesLike(p) {
			return cmp.Or(err, errNotProven)
		}
		live, err = s.Life.Sessions.Begin(ctx, tx, rules, session.Opening{ClientID: r.ClientID, UserID: user.ID, Factor: f, Earlier: r.Earlier, Ceiling: protocol.AAL3})
		if errors.Is(err, session.ErrEnded) {
			return refusal("That is not the account that is signed in here.", "Sign out first.")
		} else if err != nil {
			return err
		}
		return tx.Audit(ctx, store.Event{
			At: s.Now(), Action: store.UpstreamSignIn, Outcome: store.OK, ClientID: p.ID, UserID: user.ID, Detail: fmt.Sprintf("partner=%s level=%s", p.Name, live.AAL),
		})
	})
	return live, err
}

// account finds a subject's user, and locks them. Only the provider's own subject
// identifier ever names an account: never an address or a username.
func (s *Service) account(ctx context.Context, tx *store.Tx, p *partner.Partner, claims *oidc.IDTokenClaims) (none protocol.User, err error) {
	from := p
	if p.UsersFrom != "" {
		if from, err = s.Partners.Find(ctx, tx, store.PartnerName, p.UsersFrom, partner.Directory); err != nil {
			return none, err
		}
	}
	link, err := s.Partners.LinkByName(ctx, tx, from, claims.Subject)
	switch {
	case errors.Is(err, store.ErrNotFound) && p.CreateUsers:
		return s.create(ctx, tx, p, claims)
	// A directory can give any externalId to a user whom it only adopted.
	case errors.Is(err, store.ErrNotFound), err == nil && from != p && !link.Created:
		return none, errNoAccount
	case err != nil:
		return none, err
	}
	user, err := s.Life.Users.Lock(ctx, tx, link.UserID)
	if err == nil && from != p {
		err = s.Partners.PutLink(ctx, tx, p, partner.Link{External: store.External{UserID: user.ID}, Name: claims.Subject})
	}
	return user, err
}

// create names an account under its provider, so that it can take nobody else's name.
func (s *Service) create(ctx context.Context, tx *store.Tx, p *partner.Partner, claims *oidc.IDTokenClaims) (user protocol.User, err error) {
	users, event := s.Life.Users, store.Event{ClientID: p.ID, Detail: "by=upstream"}
	names := protocol.UserRequest{Username: p.Name + "/" + uuid.NewString()}
	for _, with := range []func(*protocol.UserRequest){
		func(r *protocol.UserRequest) { r.Name = claims.Name },
		func(r *protocol.UserRequest) {
			if claims.EmailVerified {
				r.Email = claims.Email
			}
		},
	} {
		tried := names
		with(&tried)
		if _, unusable := users.Draft(tried); unusable == nil {
			names = tried
		}
	}
	preferred := names
	preferred.Username = p.Name + "/" + cmp.Or(claims.PreferredUsername, claims.Subject)
	if user, err = users.Add(ctx, tx, preferred, event); protocol.CodeOf(err) != "" {
		user, err = users.Add(ctx, tx, names, event)
	}
	if err != nil {
		return user, err
	}
	if !p.BelievedAbout(user.Email) {
		err = tx.NoteProviderNamed(ctx, user.ID)
	}
	return user, errors.Join(err, s.Partners.PutLink(ctx, tx, p, partner.Link{External: store.External{UserID: user.ID}, Name: claims.Subject, Created: true}))
}

// Link lets a provider's subject sign in as a user, or with "" ends that. It is the operator's.
func (s *Service) Link(ctx context.Context, p *partner.Partner, userID, subject string) error {
	if p.Kind != partner.Upstream || p.UsersFrom != "" {
		return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "That is no upstream provider, or its users come from a directory.", Hint: "See `partners list`."}
	}
	change := life.Change{Action: store.UpstreamLinked, Detail: fmt.Sprintf("partner=%s linked=%t", p.Name, subject != ""), What: "Your account's link to " + p.Name + " was changed"}
	return s.Life.Administer(ctx, life.Operator, userID, change, func(tx *store.Tx, user protocol.User) error {
		if user.State == protocol.UserClosed {
			return life.ErrUserSuspended
		}
		if err := s.Life.Sessions.EndResting(ctx, tx, user.ID, p.ID); err != nil || subject == "" {
			return cmp.Or(err, tx.RemoveExternal(ctx, partner.LinkID(p, user.ID)))
		}
		links, err := s.Partners.Links(ctx, tx, user.ID)
		created := slices.ContainsFunc(links, func(l partner.Link) bool { return l.PartnerID == p.ID && l.Created })
		return cmp.Or(err, s.Partners.PutLink(ctx, tx, p, partner.Link{External: store.External{UserID: user.ID}, Name: subject, Created: created}))
	})
}
