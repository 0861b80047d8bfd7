package roster

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// These stand for cells that have no usable value, like a spreadsheet's own #REF!.
const (
	dateValue    = "#DATE!"
	formulaValue = "#FORMULA!"
)

var (
	// escaped is how a workbook writes a character that XML cannot hold.
	escaped = regexp.MustCompile(`_x[0-9A-Fa-f]{4}_`)
	// literal is what in a number format is not a code.
	literal = regexp.MustCompile(`"[^"]*"|\[[^\]]*\]|\\.|(?i)general`)
)

func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escaped.ReplaceAllStringFunc(text, func(code string) string {
		r, _ := strconv.ParseUint(code[2:6], 16, 16)
		return string(rune(r))
	})
}

// isText leaves out the pronunciation that Japanese Excel keeps beside a name.
func (e element) isText() bool { return e.name == "t" && e.parent != "rPh" }

func (w *workbook) readShared(part string) error {
	var text strings.Builder
	return w.walk(part, func(e element) error {
		if e.isText() {
			text.WriteString(e.text)
		} else if e.name == "si" {
			w.shared = append(w.shared, unescape(text.String()))
			text.Reset()
			return w.cells.spend(1, 0)
		}
		return nil
	})
}

// readFormats keeps only the two kinds of format that change what a number
// means: dates as "d", and padding as its zeros.
func (w *workbook) readFormats(part string) error {
	codes := map[string]string{}
	for _, builtIn := range strings.Fields("14 15 16 17 18 19 20 21 22 45 46 47") {
		codes[builtIn] = "d"
	}
	return w.walk(part, func(e element) error {
		switch code := e.attr("formatCode"); {
		case e.name == "xf" && e.parent == "cellXfs":
			w.formats = append(w.formats, codes[e.attr("numFmtId")])
		case e.name != "numFmt" || e.parent != "numFmts":
		case strings.ContainsAny(literal.ReplaceAllString(code, ""), "dmyhDMYH"):
			codes[e.attr("numFmtId")] = "d"
		case strings.Trim(code, "0") == "":
			codes[e.attr("numFmtId")] = code
		}
		return w.cells.spend(2, 0)
	})
}

// cell gathers the elements within one cell.
type cell struct {
	text    []byte
	formula bool
}

func (w *workbook) readSheet(part string) (t table, hidden []int, err error) {
	var cells []string
	var c cell
	number, column := 0, -1
	err = w.walk(part, func(e element) error {
		switch {
		case e.name == "v", e.isText():
			c.text = append(c.text, e.text...)
		case e.name == "f":
			c.formula = true
		case e.name == "c":
			value, err := w.value(e, c)
			c, column = cell{}, columnOf(e.attr("r"), column+1)
			if err != nil || value == "" {
				return err
			}
			more := max(0, column+1-len(cells))
			cells = append(cells, make([]string, more)...)
			cells[column] = value
			return w.cells.spend(more, len(value))
		case e.name == "row":
			given, _ := strconv.Atoi(e.attr("r"))
			number = cmp.Or(given, number+1)
			if state := e.attr("hidden"); len(cells) > 0 && (state == "1" || state == "true") {
				hidden = append(hidden, number)
			}
			r := row{number: number, cells: cells}
			cells, column = nil, -1
			return t.add(r)
		}
		return nil
	})
	return t, hidden, damaged(err)
}

// columnOf returns the index of the column in a reference like AB12, or next without one.
func columnOf(reference string, next int) int {
	column := 0
	for _, letter := range reference[:min(len(reference), 3)] {
		if letter < 'A' || letter > 'Z' {
			break
		}
		column = column*26 + int(letter-'A') + 1
	}
	return cmp.Or(column, next+1) - 1
}

func (w *workbook) value(e element, c cell) (string, error) {
	kind, text := e.attr("t"), string(c.text)
	switch {
	case text == "" && c.formula && kind != "str":
		return formulaValue, nil
	case text == "":
		return "", nil
	case kind == "s":
		at, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil || at < 0 || at >= len(w.shared) {
			return "", errors.New("a cell's text is missing")
		}
		return w.shared[at], nil
	case kind == "b":
		return strings.ToUpper(strconv.FormatBool(text == "1")), nil
	case kind == "d":
		return dateValue, nil
	case kind == "" || kind == "n":
		style, _ := strconv.Atoi(e.attr("s"))
		return w.number(text, style), nil
	}
	return unescape(text), nil
}

// number writes out a whole number, which a workbook holds exactly up to 15 digits.
func (w *workbook) number(text string, style int) string {
	var format string
	if style >= 0 && style < len(w.formats) {
		format = w.formats[style]
	}
	n, err := strconv.ParseFloat(text, 64)
	switch {
	case format == "d":
		return dateValue
	case err != nil || n < 0 || n != math.Trunc(n):
		return text
	case n >= 1e15:
		return strconv.FormatFloat(n, 'E', -1, 64)
	}
	digits := strconv.FormatFloat(n, 'f', 0, 64)
	return format[min(len(digits), len(format)):] + digits
}
