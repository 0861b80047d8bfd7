package directory

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/elimity-com/scim"
	filter "github.com/scim2/filter-parser/v2"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

const codeFilter protocol.Code = "filter_unsupported"

var (
	errUnknown = &protocol.Problem{Code: protocol.CodeUserUnknown, Detail: "This directory has no such user.", Hint: "Search for the user, or create them."}
	errFilter  = &protocol.Problem{Code: codeFilter, Detail: "Names are stored encrypted, so few filters work.", Hint: `Use userName eq "…" or externalId eq "…".`}
)

// A caller is one request of one directory.
type caller struct {
	*Server
	ctx     context.Context
	partner *partner.Partner
}

// A member is a user whom a directory can see. The link has no ID until the directory first writes.
type member struct {
	protocol.User
	link partner.Link
}

// find is the one place that says whom a directory can see.
func (c caller) find(id string) (m member, err error) {
	if m.User, err = c.Life.Users.ByID(c.ctx, id); err != nil || m.State == protocol.UserClosed {
		return m, cmp.Or(err, error(errUnknown))
	}
	links, err := c.Partners.Links(c.ctx, c.Store, m.ID)
	if err != nil {
		return m, err
	}
	if at := slices.IndexFunc(links, func(l partner.Link) bool { return l.PartnerID == c.partner.ID }); at >= 0 {
		m.link = links[at]
		return m, nil
	}
	// Not another organisation's user, nor one whose name may be a stranger's choice, nor one that it deleted.
	past, err := c.Store.History(c.ctx, m.ID)
	if !c.partner.Adopt || !past.SelfNamedAt.IsZero() || past.ProviderNamed || m.State != protocol.UserActive ||
		slices.ContainsFunc(links, func(l partner.Link) bool { return l.Kind == partner.Directory || l.Created }) {
		return m, cmp.Or(err, error(errUnknown))
	}
	m.link.UserID = m.ID
	return m, err
}

func (c caller) list(params scim.ListRequestParams) (members []member, total int, err error) {
	var ids []string
	skip := max(params.StartIndex, 1) - 1
	if params.FilterValidator == nil {
		var rows []store.External
		rows, total, err = c.Store.ExternalsAt(c.ctx, c.partner.ID, skip, params.Count)
		for _, row := range rows {
			ids = append(ids, row.UserID)
		}
	} else {
		ids, err = c.search(params.FilterValidator.GetFilter())
	}
	for _, id := range ids {
		if m, failed := c.find(id); failed == nil {
			members = append(members, m)
		} else if protocol.CodeOf(failed) == "" {
			return nil, 0, failed
		}
	}
	if params.FilterValidator != nil {
		if total = len(members); skip > 0 || params.Count == 0 {
			members = nil
		}
	}
	return members, total, err
}

func (c caller) search(expression filter.Expression) ([]string, error) {
	comparison, simple := expression.(*filter.AttributeExpression)
	if !simple || comparison.Operator != filter.EQ {
		return nil, errFilter
	}
	var id string
	var err error
	switch value := text(comparison.CompareValue); strings.ToLower(comparison.AttributePath.AttributeName) {
	case "username":
		var user protocol.User
		user, err = c.Life.Users.ByUsername(c.ctx, value)
		id = user.ID
	case "externalid":
		var link partner.Link
		link, err = c.Partners.LinkByName(c.ctx, c.Store, c.partner, value)
		id = link.UserID
	default:
		return nil, errFilter
	}
	if protocol.CodeOf(err) != "" || errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return []string{id}, err
}

func (c caller) create(w wish) (m member, err error) {
	err = c.Store.Write(c.ctx, func(tx *store.Tx) error {
		if m.User, err = c.Life.Users.Add(c.ctx, tx, w.UserRequest, store.Event{ClientID: c.partner.ID, Detail: c.actor().String()}); err != nil {
			return err
		}
		if !w.active {
			m.State = protocol.UserSuspended
			if err := c.Life.Users.Save(c.ctx, tx, m.User); err != nil {
				return err
			}
		}
		m.link = partner.Link{External: store.External{UserID: m.ID, Disabled: !w.active, Unwanted: !w.active}, Name: w.externalID, Created: true}
		return c.Partners.PutLink(c.ctx, tx, c.partner, m.link)
	})
	return m, err
}

func (c caller) actor() life.Actor { return life.Directory(c.partner.ID) }

// owned reports whether the directory may rename or erase a user. It may only disable
// the others, since an address can be a way into an account.
func (m member) owned() bool { return m.link.Created && !m.Staff }

// change disables first, so that a bad name in the same request cannot keep a leaver in.
func (c caller) change(id string, edit func(*wish)) (m member, err error) {
	if m, err = c.find(id); err != nil {
		return m, err
	}
	was := m.wish()
	w := was
	if edit(&w); !w.active {
		if err := c.suspend(&m); err != nil {
			return m, err
		}
	}
	if m.link.Created && !m.owned() { // a provider signs in whoever has this name
		w.externalID = was.externalID
	}
	if m.link.Unwanted = !w.active; m.link.ID == "" || w.externalID != was.externalID || w.active != was.active {
		if err := c.relink(m, w.externalID); err != nil {
			return m, err
		}
	}
	if m.owned() && w.UserRequest != was.UserRequest {
		if err := c.Life.Correct(c.ctx, c.actor(), m.ID, w.UserRequest); err != nil {
			return m, err
		}
	}
	// What staff suspended, only staff reinstate.
	if w.active && m.link.Disabled {
		if err := c.Life.ReinstateUser(c.ctx, c.actor(), m.ID); err != nil && protocol.CodeOf(err) != protocol.CodeWrongState {
			return m, err
		}
	}
	return c.find(id)
}

func (c caller) suspend(m *member) error {
	err := c.Life.SuspendUser(c.ctx, c.actor(), m.ID)
	if err != nil && protocol.CodeOf(err) != protocol.CodeWrongState {
		return err
	}
	m.link.Disabled, m.link.Unwanted = m.link.Disabled || err == nil, true
	return c.relink(*m, m.link.Name)
}

func (c caller) relink(m member, externalID string) error {
	return c.Store.Write(c.ctx, func(tx *store.Tx) error {
		user, err := c.Life.Users.Lock(c.ctx, tx, m.ID)
		if err != nil || user.State == protocol.UserClosed {
			return cmp.Or(err, error(errUnknown))
		}
		m.link.Disabled = m.link.Disabled && user.State == protocol.UserSuspended
		if externalID != m.link.Name && m.link.Created {
			if err := c.forgetSubject(tx, m); err != nil {
				return err
			}
		}
		m.link.Name = externalID
		return c.Partners.PutLink(c.ctx, tx, c.partner, m.link)
	})
}

// forgetSubject ends what a provider's subject got by a user's old externalId.
func (c caller) forgetSubject(tx *store.Tx, m member) error {
	links, err := c.Partners.Links(c.ctx, tx, m.ID)
	for _, l := range links {
		if l.Vouched && l.Name == m.link.Name {
			err = errors.Join(err, c.Life.Sessions.EndResting(c.ctx, tx, m.ID, l.PartnerID), tx.RemoveExternal(c.ctx, l.ID))
		}
	}
	return err
}

func (c caller) remove(id string) error {
	m, err := c.find(id)
	if err != nil {
		return err
	} else if m.owned() {
		return c.Life.Close(c.ctx, c.actor(), m.ID)
	}
	if err := c.suspend(&m); err != nil {
		return err
	}
	return c.Store.Write(c.ctx, func(tx *store.Tx) error { return tx.RemoveExternal(c.ctx, partner.LinkID(c.partner, m.ID)) })
}
