package protocol

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzBytes(f *testing.F) {
	f.Add("-_8")
	f.Add("+/8=")
	f.Fuzz(func(t *testing.T, text string) {
		for _, encoding := range []*base64.Encoding{base64.RawURLEncoding, base64.URLEncoding, base64.RawStdEncoding, base64.StdEncoding} {
			var b Bytes
			if err := b.UnmarshalText(encoding.AppendEncode(nil, []byte(text))); err != nil || string(b) != text {
				t.Errorf("%q came back as %q, %v", text, b, err)
			}
			if want, err := encoding.DecodeString(text); err == nil && b.UnmarshalText([]byte(text)) == nil && !bytes.Equal(b, want) {
				t.Errorf("%q is %x, and was read as %x", text, want, []byte(b))
			}
		}
	})
}

func FuzzStatement(f *testing.F) {
	for _, seed := range []string{"File the 2026 return of José.\nPay 100% now.", "a\u202eb", strings.Repeat("%", 134), strings.Repeat("a\n", 8)} {
		f.Add(seed)
	}
	hidden := regexp.MustCompile(`[\p{Cc}\p{Cf}\p{Co}\p{Zl}\p{Zp}]`)
	f.Fuzz(func(t *testing.T, statement string) {
		signed := Transaction{Statement: statement, DocumentSHA256: make(Bytes, 32), Nonce: make(Bytes, 32)}
		if signed.CheckStatement() != nil {
			return
		}
		lines := strings.Split(statement, "\n")
		escaped := strings.NewReplacer("%", url.PathEscape("%"), "\n", url.PathEscape("\n")).Replace(statement)
		if !utf8.ValidString(statement) || hidden.MatchString(strings.Join(lines, "")) || len(lines) > maxStatementLines || len(escaped) > MaxStatement {
			t.Errorf("no dialog can show %q", statement)
		}
		var received Transaction
		sent, _ := json.Marshal(signed)
		if err := json.Unmarshal(sent, &received); err != nil || received.Statement != statement {
			t.Errorf("%q arrived as %q, %v", statement, received.Statement, err)
		}
	})
}
