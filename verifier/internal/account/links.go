package account

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/pki"
	"example.com/keybridge/verifier/internal/store"
)

const holderField = "card_links.holder"

// Holder is an identifier that stays the same when a card is reissued, in its
// stored form.
type Holder string

var edipiForm = regexp.MustCompile(`^[0-9]{10}$`)

// EDIPI returns the holder with a DoD ID number.
func EDIPI(text string) (Holder, error) {
	if text = strings.TrimSpace(text); !edipiForm.MatchString(text) {
		return "", badRequest("An EDIPI has ten digits.", "Give the number that ends the name in the card's certificate.")
	}
	return Holder("EDIPI " + text), nil
}

// UPN returns the holder with a user principal name. Only ASCII case is folded,
// so that no other name that a CA may certify becomes equal to it.
func UPN(text string) (Holder, error) {
	text = strings.TrimSpace(text)
	if local, domain, _ := strings.Cut(text, "@"); local == "" || domain == "" || len(text) > maxNameBytes {
		return "", badRequest("A UPN has the form NAME@DOMAIN.", "`inspect-cert` shows the one in a card's certificate.")
	}
	return Holder("UPN " + strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, text)), nil
}

// authority is the same for every certificate of one CA.
func authority(ca *x509.Certificate) string {
	return fmt.Sprintf("%x", sha256.Sum256(slices.Concat(ca.RawSubject, ca.RawSubjectPublicKeyInfo)))
}

// Kind returns "EDIPI" or "UPN".
func (h Holder) Kind() string {
	kind, _, _ := strings.Cut(string(h), " ")
	return kind
}

// DraftLink returns the row of a new link, without storing it.
func (u *Users) DraftLink(userID string, holder Holder, ca *x509.Certificate) store.CardLink {
	link := store.CardLink{ID: uuid.NewString(), UserID: userID, Authority: authority(ca), AuthorityName: pki.Name(ca), CreatedAt: u.Now()}
	link.HolderIndex, link.SealedHolder = u.protect(holderField, link.ID, name{string(holder), string(holder)})
	return link
}

// Link stores a link and returns its ID, or "" if the user has it already.
// Package life decides who may, and records it.
func (u *Users) Link(ctx context.Context, tx *store.Tx, userID string, holder Holder, ca *x509.Certificate) (string, error) {
	link := u.DraftLink(userID, holder, ca)
	if err := tx.AddCardLink(ctx, link); err == nil {
		return link.ID, nil
	} else if !errors.Is(err, store.ErrExists) {
		return "", err
	}
	existing, err := tx.CardLinksOfHolder(ctx, link.HolderIndex)
	if slices.ContainsFunc(existing, func(l store.CardLink) bool { return l.Authority == link.Authority && l.UserID != userID }) {
		return "", errors.New("that holder is linked to another user under this authority; remove that link with `users unlink` first")
	}
	return "", err
}

// HolderOf returns the holder of a link.
func (u *Users) HolderOf(link store.CardLink) (Holder, error) {
	holder, err := u.Ring.Open(holderField, link.ID, link.SealedHolder)
	return Holder(holder), err
}

// LinkFor returns the link that a card matches. The paths are verified ones,
// and userID is "" when the sign-in named nobody.
func (u *Users) LinkFor(ctx context.Context, edipi, upn string, paths [][]*x509.Certificate, userID string) (store.CardLink, error) {
	var authorities []string
	for _, path := range paths {
		for _, ca := range path[1:] {
			authorities = append(authorities, authority(ca))
		}
	}
	// What the card lacks becomes the empty holder, which no link has.
	byNumber, _ := EDIPI(edipi)
	byName, _ := UPN(upn)
	var matches []store.CardLink
	for _, holder := range []Holder{byNumber, byName} {
		links, err := u.Store.CardLinksOfHolder(ctx, u.Index.Of(holderField, string(holder)))
		if err != nil {
			return store.CardLink{}, err
		}
		matches = append(matches, slices.DeleteFunc(links, func(l store.CardLink) bool {
			return !slices.Contains(authorities, l.Authority) || userID != "" && l.UserID != userID
		})...)
	}
	if len(matches) == 0 {
		return store.CardLink{}, &protocol.Problem{
			Code: protocol.CodeCredentialUnknown, Detail: "This card is neither enrolled nor linked to the account.",
			Hint: "Enrol it, or ask an administrator to link it with `keybridge-verifier users link`.",
		}
	}
	if slices.ContainsFunc(matches, func(l store.CardLink) bool { return l.UserID != matches[0].UserID }) {
		return store.CardLink{}, &protocol.Problem{
			Code: protocol.CodeUserMismatch, Detail: "This card is linked to more than one account.",
			Hint: "A card serves one account. Ask an administrator to remove the other link.",
		}
	}
	return matches[0], nil
}
