// Package textfile decodes text as editors and spreadsheets save it.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var (
	errBinary = errors.New("this is not a text file; check that it is the right one, and save it as plain text in UTF-8")
	lineEnds  = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")
)

// Decode returns the text of a file in UTF-8, UTF-16 or Windows-1252, with no
// byte-order mark and with \n for every line end. An error says what to do, and
// quotes nothing of the file, which may hold a secret.
func Decode(data []byte) (string, error) {
	text, _, err := DecodeAs(data, "")
	return text, err
}

// DecodeAs is [Decode] for a file whose encoding the user may have named, as
// one of [Encodings]. A byte-order mark overrules the name. assumed says that
// nothing told the encoding and Windows-1252 was taken, which the user should hear.
func DecodeAs(data []byte, encoding string) (text string, assumed bool, err error) {
	page, err := codePage(encoding)
	if err != nil {
		return "", false, err
	}
	switch order := wideOrder(data); {
	case order != nil:
		text, err = decodeWide(data, order)
	case bytes.HasPrefix(data, []byte("\uFEFF")), page == nil && (encoding != "" || utf8.Valid(data)):
		text = string(data)
	case page != nil:
		text, err = page.NewDecoder().String(string(data))
	default:
		text, assumed = decodeWestern(data), true
	}
	if err != nil {
		return "", false, err
	}
	// Old DOS programs end a file with Ctrl-Z.
	text = lineEnds.Replace(strings.TrimSuffix(strings.TrimLeft(text, "\uFEFF"), "\x1A"))
	if isBinary(text) {
		return "", false, errBinary
	}
	if assumed {
		return text, true, checkWestern(text)
	}
	return text, false, eachLine(text, utf8.ValidString, errors.New("this is not UTF-8, as the file should be; retype the line, and save the file as UTF-8"))
}

// wideOrder returns the byte order of UTF-16, or nil. With no mark, the zero
// halves of ASCII characters tell.
func wideOrder(data []byte) binary.ByteOrder {
	var zeros [2]int
	for i, b := range data[:min(len(data), 4096)] {
		if b == 0 {
			zeros[i%2]++
		}
	}
	enough := min(len(data), 4096) / 16
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}):
		return binary.BigEndian
	case zeros[1] > max(enough, 4*zeros[0]):
		return binary.LittleEndian
	case zeros[0] > max(enough, 4*zeros[1]):
		return binary.BigEndian
	}
	return nil
}

func decodeWide(data []byte, order binary.ByteOrder) (string, error) {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	text := string(utf16.Decode(units))
	if len(data)%2 != 0 || strings.ContainsRune(text, utf8.RuneError) {
		return "", errors.New("this is damaged UTF-16, or not text; open it in an editor, check it, and save it as UTF-8")
	}
	return text, nil
}

// isBinary lets a few control characters pass, so that the reader of the text
// can say where they are.
func isBinary(text string) bool {
	controls := 0
	for _, b := range []byte(text) {
		if b < ' ' && b != '\t' && b != '\n' {
			controls++
		}
	}
	return strings.Contains(text, "\x00") || controls > 2+len(text)/32
}

// eachLine returns fault with the number of the first line that is not good.
func eachLine(text string, good func(string) bool, fault error) error {
	number := 0
	for line := range strings.Lines(text) {
		if number++; !good(line) {
			return fmt.Errorf("line %d: %w", number, fault)
		}
	}
	return nil
}
