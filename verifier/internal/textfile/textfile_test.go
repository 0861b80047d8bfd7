package textfile

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func saved(t *testing.T, as encoding.Encoding, text string) []byte {
	t.Helper()
	data, err := as.NewEncoder().Bytes([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	const want = "# “Größe” – 5 €, £3…\nJosé O’Néill;Conceição;ÅSA;Šárka\n"
	for _, as := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			got, assumed, err := DecodeAs(saved(t, as, strings.ReplaceAll(want, "\n", end)), "")
			if got != want || err != nil || assumed != (as == charmap.Windows1252) {
				t.Errorf("%v with %q: %q, assumed %v, %v", as, end, got, assumed, err)
			}
		}
	}
}

func TestAnotherCodePageMustBeNamed(t *testing.T) {
	for name, c := range map[string]struct {
		page *charmap.Charmap
		text string
	}{
		"Windows-1251": {charmap.Windows1251, "Проверка"}, "cp1250": {charmap.Windows1250, "Małgorzata"},
		"macintosh": {charmap.Macintosh, "José"}, "IBM850": {charmap.CodePage850, "Müller"}, "cp437": {charmap.CodePage437, "René"},
	} {
		data := saved(t, c.page, "name\n"+c.text)
		if _, err := Decode(data); !errors.Is(err, ErrCodePage) || !strings.HasPrefix(err.Error(), "line 2:") {
			t.Errorf("%s, not named: %v", name, err)
		}
		if got, assumed, err := DecodeAs(data, name); got != "name\n"+c.text || assumed || err != nil {
			t.Errorf("%s: %q, assumed %v, %v", name, got, assumed, err)
		}
	}
}

func TestAMarkOverrulesTheName(t *testing.T) {
	if got, _, err := DecodeAs([]byte("\uFEFFé"), "windows-1252"); got != "é" || err != nil {
		t.Errorf("%q, %v", got, err)
	}
}

func TestWhatIsNotTextIsRefusedWithAHint(t *testing.T) {
	for _, c := range []struct{ data, encoding, want string }{
		{"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00", "", "not a text file"},
		{"\x01\x02\x03\x04\x05", "", "not a text file"},
		{"\xff\xfea\x00b", "", "damaged UTF-16"},
		{"\xff\xfe\x00\xd8a\x00", "", "damaged UTF-16"},
		{"\uFEFFa\nJos\xe9", "", "line 2: this is not UTF-8"},
		{"Jos\xe9", "utf-8", "line 1: this is not UTF-8"},
		{"Jos\xe9\nJosé", "", "line 2: this is not UTF-8"},
		{"a", "klingon", "is unknown"},
	} {
		if _, _, err := DecodeAs([]byte(c.data), c.encoding); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: %v, want %q", c.data, err, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"", "a\r\n", "\xff\xfea\x00", "\x00a\x00b", "Jos\xe9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00")) {
			t.Errorf("accepted as %q", text)
		}
	})
}
