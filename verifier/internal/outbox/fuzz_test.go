package outbox

import (
	netmail "net/mail"
	"strings"
	"testing"
)

func FuzzMailAddress(f *testing.F) {
	for _, seed := range []string{"Help Desk <help@bücher.example>", `"a b"@example.com`, "=?utf-8?q?a=0D=0Ab?= <a@example.com>", "a@example.com, b@example.com"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		address, ok := parseAddress(text)
		if !ok {
			return
		}
		header := address.String()
		if list, err := netmail.ParseAddressList(header); strings.ContainsAny(header+address.Address, "\r\n\x00") || err == nil && (len(list) != 1 || list[0].Address != address.Address) {
			t.Errorf("%q became the header %q", text, header)
		}
	})
}
