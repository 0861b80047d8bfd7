package textfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Encodings lists the names that [DecodeAs] takes.
const Encodings = "utf-8, windows-1250 to windows-1258, iso-8859-1, iso-8859-2, iso-8859-15, macintosh, cp437, cp850, cp852 or cp866"

// ErrCodePage says that a file is in a code page which only its user can name.
var ErrCodePage = errors.New("this is not UTF-8, and does not read well as Windows-1252; save the file as UTF-8")

var (
	codePages = map[string]*charmap.Charmap{
		"": nil, "utf8": nil,
		"1250": charmap.Windows1250, "1251": charmap.Windows1251, "1252": charmap.Windows1252,
		"1253": charmap.Windows1253, "1254": charmap.Windows1254, "1255": charmap.Windows1255,
		"1256": charmap.Windows1256, "1257": charmap.Windows1257, "1258": charmap.Windows1258,
		"iso88591": charmap.ISO8859_1, "latin1": charmap.ISO8859_1, "iso88592": charmap.ISO8859_2, "iso885915": charmap.ISO8859_15,
		"macintosh": charmap.Macintosh, "macroman": charmap.Macintosh,
		"437": charmap.CodePage437, "850": charmap.CodePage850, "852": charmap.CodePage852, "866": charmap.CodePage866,
	}
	spelling = regexp.MustCompile(`^(windows|cp|ibm)|[-_ ]`)
)

// codePage returns nil for UTF-8, and for no name.
func codePage(name string) (*charmap.Charmap, error) {
	page, known := codePages[spelling.ReplaceAllString(strings.ToLower(name), "")]
	if !known {
		return nil, fmt.Errorf("the encoding %q is unknown; name %s, or save the file as UTF-8", name, Encodings)
	}
	return page, nil
}

func decodeWestern(data []byte) string {
	var text strings.Builder
	for _, b := range data {
		text.WriteRune(charmap.Windows1252.DecodeByte(b))
	}
	return text.String()
}

// checkWestern looks for what other code pages, and UTF-8 mixed in, turn into
// when read as Windows-1252. It cannot find them all: Czech č reads as è.
func checkWestern(text string) error {
	return eachLine(text, func(line string) bool {
		before, run := ' ', 0
		for _, r := range line {
			if run++; r < utf8.RuneSelf || !unicode.IsLetter(r) {
				run = 0
			}
			if run > 3 || r == utf8.RuneError || oddPair(before, r) {
				return false
			}
			before = r
		}
		return true
	}, ErrCodePage)
}

func oddPair(a, b rune) bool {
	const neverInWords = "‚ƒ†‡ˆ‰˜¢¤¥¦¨¬¯±³¸¹¼½¾÷"
	switch {
	case b < utf8.RuneSelf:
		return unicode.IsLetter(b) && strings.ContainsRune(neverInWords+"£", a)
	case strings.ContainsRune("ÂÃÄÅ", a):
		second, _ := charmap.Windows1252.EncodeRune(b)
		return second < 0xC0 // the pair is one character of UTF-8
	}
	return unicode.IsLetter(a) && strings.ContainsRune(neverInWords+"„", b) || unicode.IsLower(a) && unicode.IsUpper(b)
}
