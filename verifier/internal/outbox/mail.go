package outbox

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"mime/quotedprintable"
	netmail "net/mail"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/idna"

	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// longestLine is under the 998 bytes of RFC 5322, with room for a header's name.
const longestLine = 900

func (w *Worker) sendMail(ctx context.Context, rules *settings.Values, letter store.Letter, m message) error {
	from, ok := parseAddress(cmp.Or(rules.MailFrom, "keybridge@"+w.Host))
	if !ok {
		return Failure("mail.from is not an address")
	}
	to, ok := parseAddress(m.To)
	if !ok || to.Name != "" {
		return errBadAddress
	}
	var content bytes.Buffer
	for _, header := range [][2]string{
		{"From", from.String()},
		{"To", to.String()},
		{"Subject", headerText(m.Subject)},
		{"Date", letter.CreatedAt.Format(time.RFC1123Z)},
		{"Message-ID", "<" + letter.ID + "@" + w.Host + ">"},
		{"Auto-Submitted", "auto-generated"},
		{"MIME-Version", "1.0"},
		{"Content-Type", "text/plain; charset=utf-8"},
	} {
		fmt.Fprintf(&content, "%s: %s\r\n", header[0], header[1])
	}
	if err := writeBody(&content, m.Body, rules.SMTP == ""); err != nil {
		return err
	}
	if rules.SMTP == "" {
		return w.keep(letter, ".eml", content.Bytes())
	}
	return w.submit(ctx, rules.SMTP, from, to, content.Bytes())
}

// parseAddress takes exactly one address, and spells its domain in ASCII.
func parseAddress(text string) (*netmail.Address, bool) {
	address, err := netmail.ParseAddress(text)
	if err != nil || strings.ContainsFunc(text, unicode.IsControl) {
		return nil, false
	}
	at := strings.LastIndexByte(address.Address, '@') + 1
	if domain := address.Address[at:]; !printable(domain) {
		domain, err = idna.Lookup.ToASCII(domain)
		address.Address = address.Address[:at] + domain
	}
	return address, err == nil
}

func printable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}

// headerText makes text one header's value (RFC 2047). Package mime would leave
// alone text that only looks encoded, and it does not fold.
func headerText(text string) string {
	text = strings.Join(strings.FieldsFunc(text, unicode.IsControl), " ")
	if printable(text) && len(text) <= longestLine && !strings.Contains(text, "=?") {
		return text
	}
	var words []string
	for part := range slices.Chunk([]rune(text), 9) { // at most 36 bytes, which fit a line
		words = append(words, "=?utf-8?b?"+base64.StdEncoding.EncodeToString([]byte(string(part)))+"?=")
	}
	return strings.Join(words, "\r\n ")
}

// writeBody ends the headers and adds the text, unencoded where that is safe,
// so that a link can be copied from a file.
func writeBody(content *bytes.Buffer, text string, eightBit bool) error {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.ToValidUTF8(text, "\uFFFD"))
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	text = strings.Join(lines, "\r\n") + "\r\n"
	encoding := "7bit"
	if eightBit {
		encoding = "8bit"
	}
	if !slices.ContainsFunc(lines, func(line string) bool {
		return len(line) > longestLine || strings.ContainsFunc(line, unicode.IsControl) || !eightBit && !printable(line)
	}) {
		fmt.Fprintf(content, "Content-Transfer-Encoding: %s\r\n\r\n%s", encoding, text)
		return nil
	}
	content.WriteString("Content-Transfer-Encoding: quoted-printable\r\n\r\n")
	encoder := quotedprintable.NewWriter(content)
	_, err := encoder.Write([]byte(text))
	return cmp.Or(err, encoder.Close())
}
