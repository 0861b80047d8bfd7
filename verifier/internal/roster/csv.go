package roster

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"example.com/keybridge/verifier/internal/textfile"
)

const separators = ",;\t|"

// separatorLine is Excel's way of naming the separator. Excel gives it no row number.
var separatorLine = regexp.MustCompile(`^(?i)"?sep=([^"\n])"?[,;\t ]*\n`)

func (l *List) readText(data []byte, o Options) (table, error) {
	text, assumed, err := textfile.DecodeAs(data, o.Encoding)
	switch {
	case errors.Is(err, textfile.ErrCodePage):
		return table{}, fmt.Errorf(`%w ("CSV UTF-8" in Excel), or name its code page with --encoding: %s`, err, textfile.Encodings)
	case err != nil:
		return table{}, err
	case o.Sheet != "":
		return table{}, errors.New("this is a text file, which has no sheets; leave out --sheet")
	case strings.HasPrefix(strings.TrimSpace(text), "<"):
		return table{}, errors.New("this is a web page or XML, whatever its name says; open it in a spreadsheet and " + saveAs)
	case assumed:
		l.note("The file is not UTF-8, so it was read as Windows-1252. If accents look wrong with --dry-run, name the code page with --encoding.")
	}
	// One line of separators would otherwise take gigabytes before it is counted.
	for _, separator := range separators {
		if err := new(budget).spend(strings.Count(text, string(separator)), len(text)); err != nil {
			return table{}, err
		}
	}
	if named := separatorLine.FindStringSubmatch(text); named != nil {
		separator, _ := utf8.DecodeRuneInString(named[1])
		return split(text[len(named[0]):], separator, maxRows*2)
	}
	return split(text, likeliestSeparator(text, o), maxRows*2)
}

// likeliestSeparator returns the one that yields the most known headings.
// Counting separators would be misled by a title, or by commas in names.
func likeliestSeparator(text string, o Options) rune {
	best, top := ',', header{}
	for _, separator := range separators {
		t, _ := split(text, separator, headerWindow)
		if h := bestHeader(t.rows, o); h.known() > top.known() || h.known() == top.known() && len(h.cells) > len(top.cells) {
			best, top = separator, h
		}
	}
	return best
}

func newReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'
	return reader
}

// split returns the first rows of a text, up to limit.
func split(text string, separator rune, limit int) (table, error) {
	t, reader := table{delimited: true}, newReader(text, separator)
	for number := 0; len(t.rows) < limit; {
		from := reader.InputOffset()
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		// The reader passes over empty lines, which a spreadsheet counts.
		raw := text[from:reader.InputOffset()]
		record := strings.TrimLeft(raw, "\n")
		number += 1 + len(raw) - len(record)
		// A quote inside a cell is text. Reading the whole file so leniently would
		// let a quote that is never closed swallow the rows after it.
		if errors.Is(err, csv.ErrBareQuote) {
			lenient := newReader(record, separator)
			lenient.LazyQuotes = true
			cells, err = lenient.Read()
		}
		r := row{number: number, cells: cells}
		if _, bad := errors.AsType[*csv.ParseError](err); bad {
			r = row{number: number, broken: `A quoted cell is not closed where it should be. End it with a quote, and write a quote inside it as "".`}
		} else if err != nil {
			return t, fmt.Errorf("the sep= line names a separator that cannot be used; remove the line: %w", err)
		}
		if err := t.add(r); err != nil {
			return t, err
		}
	}
	return t, nil
}
