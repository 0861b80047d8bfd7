package account

import (
	"fmt"
	"net/mail"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/secure/precis"
	"golang.org/x/text/unicode/norm"

	"example.com/keybridge/protocol"
)

// maxNameBytes is the longest email address, which people also use as a username.
const maxNameBytes = 254

// folding makes names that differ only in case, width or composition equal.
// Stored indexes depend on it: changing it takes a migration.
var folding = precis.NewFreeform(precis.FoldCase(), precis.Norm(norm.NFKC), precis.DisallowEmpty)

// name is a username or an email address.
type name struct{ shown, folded string }

func parseName(field, text string) (name, error) {
	shown := strings.TrimSpace(text)
	if shown == "" || len(shown) > maxNameBytes {
		return name{}, badRequest(fmt.Sprintf("The %s is missing, or longer than %d bytes.", field, maxNameBytes),
			fmt.Sprintf("Send a %q of 1 to %d bytes.", field, maxNameBytes))
	}
	folded, err := folding.String(shown)
	if err == nil {
		// NFKC can yield capitals, so one pass is not stable (RFC 8264, section 7).
		folded, err = folding.String(folded)
	}
	// A JSON decoder leaves U+FFFD where the text was not UTF-8.
	if err != nil || strings.ContainsRune(shown, utf8.RuneError) {
		return name{}, badRequest(fmt.Sprintf("The %s holds a control, invisible or wrongly encoded character.", field),
			"Remove it, and send the text as UTF-8. It often comes along with pasted text.")
	}
	return name{shown, strings.Join(strings.Fields(folded), " ")}, nil
}

func parseEmail(text string) (name, error) {
	email, err := parseName("email", text)
	if err != nil {
		return name{}, err
	}
	if address, err := mail.ParseAddress(email.shown); err != nil || address.Address != email.shown {
		return name{}, badRequest("The email is not an address.", "Send a bare address, such as preparer-1@example.com.")
	}
	return email, nil
}

// Mailbox returns the form in which two addresses are equal only if mail to them goes
// to one place. It lowers ASCII alone: folding joins the domains busineß and business.
func Mailbox(address string) string {
	return strings.Map(func(r rune) rune {
		if r < utf8.RuneSelf {
			return unicode.ToLower(r)
		}
		return r
	}, strings.TrimSpace(address))
}

// parseDisplayName returns a person's name with its spaces tidied, or "" for none.
func parseDisplayName(text string) (string, error) {
	shown := norm.NFC.String(strings.Join(strings.Fields(text), " "))
	// Persian and Indic names need the two joiners.
	unfit := func(r rune) bool {
		return !unicode.IsGraphic(r) && r != '\u200C' && r != '\u200D' || r == utf8.RuneError
	}
	if len(shown) > maxNameBytes || strings.ContainsFunc(shown, unfit) {
		return "", badRequest(fmt.Sprintf("The name is longer than %d bytes, or holds a control, invisible or wrongly encoded character.", maxNameBytes),
			"Shorten or retype it, and send the text as UTF-8.")
	}
	return shown, nil
}

func badRequest(detail, hint string) error {
	return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
}
