package roster

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// headerWindow is how many rows that are not empty are searched for the headings.
const headerWindow = 50

// A field is what a column means.
type field string

const (
	username  field = "username"
	email     field = "email"
	fullName  field = "name"
	firstName field = "first name"
	lastName  field = "last name"
	roles     field = "roles"
	edipi     field = "EDIPI"
	upn       field = "UPN"
)

// headings are in the form that [fold] gives. Of two in one file, the earlier here is read.
var headings = map[field][]string{
	username:  {"username", "login", "loginname", "loginid", "logon", "logonname", "userlogonname", "samaccountname", "accountname", "userid", "uid", "user"},
	email:     {"email", "emailaddress", "mail", "mailaddress", "workemail", "primaryemail"},
	fullName:  {"fullname", "displayname", "name", "employeename", "staffname"},
	firstName: {"firstname", "givenname", "forename", "first"},
	lastName:  {"lastname", "surname", "familyname", "last"},
	roles:     {"roles", "role"},
	edipi:     {"edipi", "dodid", "dodidnumber", "edipidodid", "dodidedipi"},
	upn:       {"upn", "userprincipalname", "principalname"},
}

// aside is only what cannot change whose value it is, as "(manager)" would.
var aside = regexp.MustCompile(`(?i)[(\[]\s*(optional|required|mandatory|unique|work|primary|s|(10|ten)[ -]digits?|\w+[ -]separated)\s*[)\]]`)

// fold drops case, spacing, punctuation, and an aside such as "(optional)".
func fold(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKC.String(aside.ReplaceAllString(heading, "")))
}

// header is a row taken as headings.
type header struct {
	// at is its index among the rows.
	at      int
	cells   []string
	columns map[field]int
	// twice is a heading that two columns have.
	twice string
}

func (h header) known() int { return len(h.columns) }

func asHeader(cells []string, o Options) header {
	h := header{cells: cells, columns: map[field]int{}}
	folded := make([]string, len(cells))
	for i, cell := range cells {
		if name := fold(cell); !slices.ContainsFunc(o.Ignore, func(ignored string) bool { return fold(ignored) == name }) {
			folded[i] = name
		}
	}
	for f, names := range headings {
		if f == username && o.UsernameColumn != "" {
			names = []string{fold(o.UsernameColumn)}
		}
		for _, name := range names {
			if at := slices.Index(folded, name); at >= 0 && name != "" {
				if h.columns[f] = at; slices.Contains(folded[at+1:], name) {
					h.twice = max(h.twice, cells[at])
				}
				break
			}
		}
	}
	return h
}

// bestHeader returns the first of the rows with the most known headings.
func bestHeader(rows []row, o Options) (best header) {
	for at, r := range rows[:min(len(rows), headerWindow)] {
		if h := asHeader(r.cells, o); at == 0 || h.known() > best.known() {
			h.at = at
			best = h
		}
	}
	return best
}

func (h header) has(f field) bool {
	_, found := h.columns[f]
	return found
}

func findHeader(rows []row, o Options) (header, error) {
	h := bestHeader(rows, o)
	switch {
	case len(rows) == 0:
		return h, errors.New("the list is empty; it needs a row of headings, such as username,email,name, and a row for each user")
	case !h.has(username):
		return h, fmt.Errorf(`no column has usernames: row %d has %s; put the headings username, email and name above the users, or name the column with --username-column, as in --username-column email`,
			rows[h.at].number, quoteAll(h.cells))
	case h.twice != "":
		return h, fmt.Errorf("row %d: two columns have the heading %.60q; remove or rename one", rows[h.at].number, h.twice)
	}
	// Headings just above these have no users, and may only group the columns.
	for _, r := range rows[:max(h.at-1, 0)] {
		if headsAList(r, o) {
			return h, fmt.Errorf("rows %d and %d have different headings; import each list from a file of its own, or remove row %[1]d if it is part of a title", r.number, rows[h.at].number)
		}
	}
	if h.has(fullName) {
		delete(h.columns, firstName)
		delete(h.columns, lastName)
	}
	return h, nil
}

// headsAList tells another list, with any separator, from a title such as "User:,admin".
func headsAList(r row, o Options) bool {
	line := strings.Join(r.cells, ",")
	if comment.MatchString(line) {
		return false
	}
	cells := strings.FieldsFunc(line, func(c rune) bool { return strings.ContainsRune(separators, c) })
	h := asHeader(slices.DeleteFunc(cells, func(cell string) bool { return strings.HasSuffix(cell, ":") }), o)
	return h.has(username) || h.known() > 1
}

// unused returns the headings of the columns that are not read.
func (h header) unused() []string {
	cells := slices.Clone(h.cells)
	for _, at := range h.columns {
		cells[at] = ""
	}
	return slices.DeleteFunc(cells, func(cell string) bool { return cell == "" })
}

// repeatedBy finds the headings again, as in joined files and printed pages.
func (h header) repeatedBy(r row) bool {
	for f, at := range h.columns {
		if !strings.EqualFold(h.cell(r, f), h.cells[at]) {
			return false
		}
	}
	return !h.exceededBy(r)
}

// exceededBy finds a cell that has no heading.
func (h header) exceededBy(r row) bool {
	return slices.ContainsFunc(r.cells[min(len(r.cells), len(h.cells)):], filled)
}

// replacedBy finds the headings of a further list, whose cells would be misread.
func (h header) replacedBy(r row, o Options) bool {
	moved := slices.ContainsFunc(r.cells, func(cell string) bool { return strings.EqualFold(cell, "username") }) && !strings.EqualFold(h.cell(r, username), "username")
	return moved || asHeader([]string{h.cell(r, username)}, o).known() > 0 && asHeader(r.cells, o).known() > 1
}

func (h header) cell(r row, f field) string {
	if at, found := h.columns[f]; found && at < len(r.cells) {
		return r.cells[at]
	}
	return ""
}
