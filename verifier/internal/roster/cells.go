package roster

import (
	"cmp"
	"fmt"
	"net/mail"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

var (
	comment = regexp.MustCompile(`^(#|//)(\s|$)`)
	total   = regexp.MustCompile(`^(?i)((grand |sub)?totals?(:|\s|$)|\(?\d+ (rows?|records?|users?)\b)`)
	wordy   = regexp.MustCompile(`[\pL\pN]`)
	// asText is how exports keep a spreadsheet from reading digits as a number.
	asText = regexp.MustCompile(`^="([^"]*)"$|^'(\d+)$`)
	// failure is a spreadsheet's error value, or one of those in sheet.go.
	failure    = regexp.MustCompile(`^#(N/A|[A-Z/0]+[!?]|#+)$`)
	scientific = regexp.MustCompile(`^(\d)(?:[.,](\d+))?[Ee]\+(\d+)$`)
	// tenDigits allows the grouping and decimals that a number format adds.
	tenDigits = regexp.MustCompile(`^(\d)[,.'’\pZ]?(\d{3})[,.'’\pZ]?(\d{3})[,.'’\pZ]?(\d{3})(?:[.,]00?)?$`)
	fewDigits = regexp.MustCompile(`^\d{1,9}$`)
	blanks    = []string{"-", "–", "—", "n/a", "N/A", "NULL", `\N`}
)

// trim also drops the invisible characters that come along with pasted text, and
// composes accents, which macOS writes apart.
func trim(cell string) string {
	return strings.TrimFunc(norm.NFC.String(cell), func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// isRemark finds a comment, a rule or a line of totals, which must not become a user.
func (h header) isRemark(r row) bool {
	first, name, whole := r.first(), h.cell(r, username), strings.Join(r.cells, "")
	if comment.MatchString(first) || commentedOut(cmp.Or(name, first)) && !failure.MatchString(name) {
		return true
	}
	return !wordy.MatchString(whole) || h.mayBeTotal(r) && h.onlyFigures(r)
}

// mayBeTotal is false for a row that names someone, as one in the department "Total Rewards" does.
func (h header) mayBeTotal(r row) bool {
	name := h.cell(r, username)
	return total.MatchString(r.first()) && (isFigure(name) || strings.ContainsFunc(name, unicode.IsSpace)) && !strings.Contains(strings.Join(r.cells, ""), "@")
}

// onlyFigures does not count a number under the usernames, which may be one.
func (h header) onlyFigures(r row) bool {
	name := h.cell(r, username)
	return (!wordy.MatchString(name) || total.MatchString(name)) && !slices.ContainsFunc(r.cells, func(cell string) bool { return !isFigure(cell) })
}

// isFigure is true of what a line of totals holds: a label, a number or nothing.
func isFigure(cell string) bool {
	return total.MatchString(cell) || !strings.ContainsFunc(cell, unicode.IsLetter)
}

// commentedOut spares a spreadsheet's named errors, such as #REF!.
func commentedOut(cell string) bool {
	return strings.HasPrefix(cell, "//") || strings.HasPrefix(cell, "#") && (!failure.MatchString(cell) || !wordy.MatchString(cell))
}

// entry undoes what spreadsheets do to cells. Package account judges the values.
func (h header) entry(r row) (e Entry, faults Faults) {
	read := func(f field) string {
		cell := h.cell(r, f)
		if wrapped := asText.FindStringSubmatch(cell); wrapped != nil {
			cell = wrapped[1] + wrapped[2]
		}
		if fault := damage(f, cell); fault != "" {
			faults.add(r.number, fmt.Sprintf("The %s %.60q %s", f, cell, fault))
		} else if !slices.Contains(blanks, cell) {
			return cell
		}
		return ""
	}
	e = Entry{
		Row: r.number, Username: read(username), Email: bareAddress(read(email)), UPN: read(upn), EDIPI: wholeNumber(read(edipi)),
		Name: strings.Join(strings.Fields(read(fullName)+" "+read(firstName)+" "+read(lastName)), " "),
	}
	for role := range strings.FieldsFuncSeq(read(roles), func(r rune) bool { return strings.ContainsRune(separators+"\n", r) }) {
		if role = trim(role); role != "" {
			e.Roles = append(e.Roles, role)
		}
	}
	switch {
	case len(faults) > 0:
	case e.Username == "":
		faults.add(r.number, "The username is missing. Fill it in, or remove the row.")
	case h.onlyUsername(r) && strings.ContainsAny(e.Username, separators+" "):
		faults.add(r.number, fmt.Sprintf("%.60q is alone in its row, and looks like a remark or has another separator. Remove the row, or fill in its cells.", e.Username))
	}
	return e, faults
}

func (h header) onlyUsername(r row) bool {
	return len(h.cells) > 1 && strings.Join(r.cells, "") == h.cell(r, username)
}

// damage says what a spreadsheet has lost of a cell, if anything. A guess could
// give an account to the wrong card.
func damage(f field, cell string) string {
	const retype = " Format the column as text, and enter it again."
	switch {
	case cell == dateValue:
		return "was turned into a date." + retype
	case cell == formulaValue:
		return "is a formula with no result. Open the file in a spreadsheet and save it."
	case failure.MatchString(cell):
		return "is a spreadsheet's error, not a value. Correct the cell."
	case (f == username || f == edipi) && scientific.MatchString(cell) && (f == username || wholeNumber(cell) == cell):
		return "was rounded by a spreadsheet." + retype
	case f == edipi && fewDigits.MatchString(cell):
		return "has fewer than ten digits; a spreadsheet may have dropped zeros before it." + retype
	case f != roles && strings.Contains(cell, "\n") && strings.ContainsAny(cell, separators):
		return "runs over several lines. Look for a stray quote, or put it on one line."
	}
	return ""
}

// wholeNumber returns the ten digits of a formatted number, if it still has them
// all, and any other text as it is.
func wholeNumber(cell string) string {
	if parts := tenDigits.FindStringSubmatch(cell); parts != nil {
		return strings.Join(parts[1:], "")
	}
	if parts := scientific.FindStringSubmatch(cell); parts != nil && strings.TrimLeft(parts[3], "0") == "9" {
		if digits := parts[1] + parts[2]; len(digits) >= 10 && strings.Trim(digits[10:], "0") == "" {
			return digits[:10]
		}
	}
	return cell
}

// bareAddress takes an address out of what mail programs copy.
func bareAddress(cell string) string {
	if strings.HasSuffix(cell, ">") {
		if parsed, err := mail.ParseAddress(cell); err == nil {
			return parsed.Address
		}
	}
	return strings.TrimPrefix(cell, "mailto:")
}
