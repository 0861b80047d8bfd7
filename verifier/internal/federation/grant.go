package federation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

const (
	grantField = "grants.record"
	// maxGrants is how many sign-ins one session keeps at one partner.
	maxGrants = 20
)

// ErrGrantEnded stands for a grant that is gone, revoked, or above its session's level.
var ErrGrantEnded = &protocol.Problem{Code: protocol.CodeSessionEnded, Detail: "The sign-in has ended.", Hint: "Sign in again."}

// A Grant is one sign-in at one partner. Every token of it dies with it, and it dies with its session.
type Grant struct {
	store.Grant `json:"-"`
	Terms
	Proof    Proof  `json:"proof"`
	ReturnTo string `json:"returnTo,omitempty"`
	// Place is where the person was, for the role checks of later tokens.
	Place protocol.Context `json:"place,omitzero"`
	// Secret keys the code and the refresh tokens, of which only number Spent+1 works.
	Secret []byte `json:"secret"`
	Spent  int    `json:"spent,omitempty"`
	// Revoked keeps the row, so that the partner still hears when the session ends.
	Revoked bool `json:"revoked,omitempty"`
	// Told is set once the partner has been sent a logout for it.
	Told bool `json:"told,omitempty"`
	// Parents are the grants that this one was exchanged from, and Actors their partners' names.
	Parents []string `json:"parents,omitempty"`
	Actors  []string `json:"actors,omitempty"`
	// NameID is the subject that a SAML partner was given.
	NameID string `json:"nameId,omitempty"`
}

// A GrantReader is the store, or a transaction of it.
type GrantReader interface {
	Grant(ctx context.Context, id string) (store.Grant, error)
}

func (s *Service) open(row store.Grant) (*Grant, error) {
	g := &Grant{Grant: row}
	return g, s.Life.Ring.OpenJSON(grantField, row.ID, row.Sealed, g)
}

// Grant returns one that has not been revoked, nor have those that it came from.
func (s *Service) Grant(ctx context.Context, from GrantReader, id string) (*Grant, error) {
	if uuid.Validate(id) != nil {
		return nil, ErrGrantEnded
	}
	row, err := from.Grant(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		return nil, ErrGrantEnded
	} else if err != nil {
		return nil, err
	}
	g, err := s.open(row)
	if err != nil || g.Revoked {
		return nil, cmp.Or(err, error(ErrGrantEnded))
	}
	if len(g.Parents) > 0 {
		_, err = s.Grant(ctx, from, g.Parents[len(g.Parents)-1])
	}
	return g, err
}

// Save stores a grant, under the locks that [Service.Change] takes.
func (s *Service) Save(ctx context.Context, tx *store.Tx, g *Grant) (err error) {
	if g.Sealed, err = s.Life.Ring.SealJSON(grantField, g.ID, g); err != nil {
		return err
	}
	return tx.PutGrant(ctx, g.Grant)
}

// Holder says who a grant's user is to a partner now, or why they no longer pass. It is no use of the session.
func (s *Service) Holder(ctx context.Context, p *partner.Partner, g *Grant) (who Identity, err error) {
	live, err := s.Life.Sessions.Peek(ctx, g.SessionID)
	if errors.Is(err, session.ErrEnded) || err == nil && live.AAL < g.Proof.Level {
		return who, ErrGrantEnded
	} else if err != nil {
		return who, err
	}
	// A later step-up adds nothing to this grant's roles.
	live.AAL = g.Proof.Level
	if who, err = s.Identify(ctx, p, live, g.Place); err == nil && (who.Needs != "" || live.AAL < p.AAL()) {
		err = ErrNotPermitted
	}
	who.Proof = g.Proof
	return who, err
}

// Change runs do on the latest state of a grant, with its user and session locked. A
// refusal is committed too. It counts as a use of the session.
func (s *Service) Change(ctx context.Context, seen *Grant, do func(*store.Tx, *Grant) error) error {
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return err
	}
	return s.Store.Decide(ctx, func(tx *store.Tx) error {
		// The user first, since a step-up moves the grant to another session.
		if _, err := tx.LockUser(ctx, seen.UserID); err != nil {
			return err
		}
		g, err := s.Grant(ctx, tx, seen.ID)
		if err != nil {
			return err
		}
		live, err := s.Life.Sessions.Check(ctx, tx, rules, g.SessionID)
		if err != nil || live.AAL < g.Proof.Level {
			return cmp.Or(err, error(ErrGrantEnded))
		}
		if err := do(tx, g); err != nil {
			return err
		}
		return s.Life.Sessions.Touch(ctx, tx, rules, &live)
	})
}

func (s *Service) admit(ctx context.Context, p *partner.Partner, r Request, v Visitor, found verdict) (*Grant, error) {
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return nil, err
	}
	g := &Grant{
		Grant: store.Grant{ID: uuid.NewString(), PartnerID: p.ID, UserID: v.Session.UserID, SessionID: v.Session.ID, CreatedAt: s.Now()},
		Terms: r.Terms, Proof: s.proofOf(v.Session, found.context.Name), ReturnTo: r.ReturnTo, Place: v.Context, Secret: seal.NewKey(),
	}
	return g, s.Store.Decide(ctx, func(tx *store.Tx) error {
		if _, err := s.Life.LockActive(ctx, tx, g.UserID); err != nil {
			return err
		}
		if live, err := s.Life.Sessions.Check(ctx, tx, rules, g.SessionID); err != nil || live.AAL < g.Proof.Level {
			return cmp.Or(err, error(session.ErrEnded))
		}
		if err := s.Add(ctx, tx, p, g, found.who); err != nil {
			return err
		}
		return tx.Audit(ctx, store.Event{
			At: s.Now(), Action: actions[r.Kind], Outcome: store.OK, ClientID: p.ID, UserID: g.UserID, CeremonyID: g.ID,
			Detail: fmt.Sprintf("partner=%s session=%s level=%s", p.Name, g.SessionID, g.Proof.Level),
		})
	})
}

// Add stores a new grant under the session's name at that partner, and notes that the partner knows the user.
func (s *Service) Add(ctx context.Context, tx *store.Tx, p *partner.Partner, g *Grant, who Identity) error {
	rows, err := tx.GrantsOfSession(ctx, g.SessionID)
	if err != nil {
		return err
	}
	rows = slices.DeleteFunc(rows, func(row store.Grant) bool { return row.PartnerID != p.ID || row.ID == g.ID })
	if g.SID = uuid.NewString(); len(rows) > 0 {
		g.SID = rows[0].SID
	}
	if len(rows) >= maxGrants {
		if err := tx.RemoveGrant(ctx, rows[0].ID); err != nil {
			return err
		}
	}
	var released string
	if p.Kind == partner.SAML { // an OIDC client has only a code so far
		g.NameID, released = cmp.Or(map[string]string{EmailFormat: who.Email, TransientFormat: g.SID}[g.NameFormat], g.UserID), who.Username
	}
	return errors.Join(s.Save(ctx, tx, g), s.NoteName(ctx, tx, p, g.UserID, released))
}

// TransientFormat is the SAML name format that differs for each session.
const TransientFormat = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
