package partner

import (
	"context"
	"errors"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

const externalField = "externals.record"

// ErrNameTaken refuses a second user under one of a partner's names.
var ErrNameTaken = &protocol.Problem{Code: protocol.CodeUserExists, Detail: "The partner knows another user by that identifier.", Hint: "Check it, or unlink that user."}

// A Link is a user as one partner knows them.
type Link struct {
	store.External `json:"-"`
	// Name is an upstream provider's subject, a directory's externalId, or the username that a relying party last saw.
	Name string `json:"name,omitempty"`
	// Kind is the partner's. Created says that the partner made the account.
	Kind    Kind `json:"kind"`
	Created bool `json:"created,omitempty"`
}

// A LinkReader is the store, or a transaction of it.
type LinkReader interface {
	Externals(ctx context.Context, userID string) ([]store.External, error)
	ExternalByIndex(ctx context.Context, index []byte) (store.External, error)
}

// openLink unseals a row.
func (s *Service) openLink(row store.External) (Link, error) {
	l := Link{External: row}
	err := s.Ring.OpenJSON(externalField, row.ID, row.Sealed, &l)
	return l, err
}

// Links returns a user's.
func (s *Service) Links(ctx context.Context, from LinkReader, userID string) (links []Link, err error) {
	rows, err := from.Externals(ctx, userID)
	for _, row := range rows {
		l, err := s.openLink(row)
		if err != nil {
			return nil, err
		}
		links = append(links, l)
	}
	return links, err
}

// LinkByName returns the user whom a provider or directory calls by a name, or [store.ErrNotFound].
func (s *Service) LinkByName(ctx context.Context, from LinkReader, p *Partner, theirName string) (Link, error) {
	row, err := from.ExternalByIndex(ctx, s.index(p, theirName))
	if err != nil {
		return Link{}, err
	}
	return s.openLink(row)
}

func (s *Service) index(p *Partner, theirName string) []byte {
	return s.Index.Of("externals.name", p.ID+theirName)
}

// LinkID names the link of a partner and a user.
func LinkID(p *Partner, userID string) string { return p.ID + "/" + userID }

// PutLink stores a link of l.UserID, whose lock it needs.
func (s *Service) PutLink(ctx context.Context, tx *store.Tx, p *Partner, l Link) (err error) {
	l.ID, l.PartnerID, l.Kind, l.Vouched, l.Index = LinkID(p, l.UserID), p.ID, p.Kind, p.Kind == Upstream, nil
	if l.Name != "" && (p.Kind == Upstream || p.Kind == Directory) {
		l.Index = s.index(p, l.Name)
	}
	if l.Sealed, err = s.Ring.SealJSON(externalField, l.ID, l); err != nil {
		return err
	}
	if err = tx.PutExternal(ctx, l.External); errors.Is(err, store.ErrExists) {
		return ErrNameTaken
	} else if err == nil && l.Vouched {
		err = tx.NoteVouched(ctx, l.UserID)
	}
	if err == nil && l.Created {
		err = tx.NoteMaker(ctx, l.UserID, p.UsersOrganisation())
	}
	return err
}
