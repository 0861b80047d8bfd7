// Package roster reads a staff list as people save it ([Read]), and brings its
// users into the verifier ([Importer]).
package roster

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	// maxRows bounds memory, and the time for which an import holds the database.
	maxRows = 150_000
	// maxCells bounds the bytes that the cells of one file take in memory.
	maxCells = 256 << 20
)

var errTooLarge = fmt.Errorf("the list is too large; split it into files of at most %d rows, and remove the columns and sheets that are not needed", maxRows)

// Options settle what a file leaves open.
type Options struct {
	// Encoding names the code page of a text file.
	Encoding string
	// Sheet names the sheet of a workbook.
	Sheet string
	// UsernameColumn is the heading of the column that gives usernames.
	UsernameColumn string
	// Ignore lists the headings of columns to leave out.
	Ignore []string
}

// Entry is one user as the list has it.
type Entry struct {
	// Row is the number that a spreadsheet shows.
	Row                               int
	Username, Email, Name, EDIPI, UPN string
	Roles                             []string
}

// List is what a file holds.
type List struct {
	Entries []Entry
	// Faults are the rows that could not be read. A list with any is not imported.
	Faults Faults
	// Notes tell what was assumed or left out. They quote the file.
	Notes []string
}

// row is a row of a table, before its columns have a meaning.
type row struct {
	number int
	cells  []string
	// broken says why the row has no cells.
	broken string
}

// table is the rows of a text file or a sheet that are not empty.
type table struct {
	rows []row
	// delimited is true for text, where a stray separator shifts cells.
	delimited bool
}

// budget counts the memory that cells take.
type budget int

func (b *budget) spend(cells, text int) error {
	if *b += budget(16*cells + text); *b > maxCells {
		return errTooLarge
	}
	return nil
}

func (t *table) add(r row) error {
	for i, cell := range r.cells {
		r.cells[i] = trim(cell)
	}
	if r.broken != "" || slices.ContainsFunc(r.cells, filled) {
		t.rows = append(t.rows, r)
	}
	if len(t.rows) > maxRows+headerWindow {
		return errTooLarge
	}
	return nil
}

// first returns the first cell that is filled. Only a broken row has none.
func (r row) first() string { return r.cells[slices.IndexFunc(r.cells, filled)] }

func filled(cell string) bool { return cell != "" }

// Read reads CSV or xlsx, which it tells apart by content. An error is about the
// whole file, and may quote it; what is wrong with single rows is in [List.Faults].
func Read(data []byte, o Options) (*List, error) {
	read := (*List).readText
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		read = (*List).readWorkbook
	case bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")):
		return nil, errors.New("this is an old Excel file (.xls), or has a password; " + saveAs)
	}
	list := new(List)
	t, err := read(list, data, o)
	if err != nil {
		return nil, err
	}
	h, err := findHeader(t.rows, o)
	if err != nil {
		return nil, err
	}
	if unused := h.unused(); len(unused) > 0 {
		list.note("These columns are not read: %s.", quoteAll(unused))
	}
	if h.at > 0 {
		list.note("The headings are in row %d; what is above them is not read.", t.rows[h.at].number)
	}
	list.fill(t, h, o)
	if len(list.Entries)+len(list.Faults) == 0 {
		return nil, errors.New("the list has headings but no users; check that it is the right file, and that it was saved")
	}
	return list, nil
}

const saveAs = `save it as "Excel Workbook (.xlsx)" with no password, or as "CSV UTF-8"`

func (l *List) fill(t table, h header, o Options) {
	var remarks, bare, ragged []int
	for _, r := range t.rows[h.at+1:] {
		switch {
		case r.broken != "":
			l.Faults.add(r.number, r.broken)
		case h.repeatedBy(r), h.isRemark(r):
			remarks = append(remarks, r.number)
		case commentedOut(r.first()):
			l.Faults.add(r.number, `The row begins with # or //, but has a username. Put "# " before it to leave it out, or remove the mark to import it.`)
		case h.mayBeTotal(r):
			l.Faults.add(r.number, "The row may be a total or a user. Remove a total; for a user, add an email address, or reword the first cell.")
		case h.replacedBy(r, o):
			l.Faults.add(r.number, "These are other headings than those above. Import each list from a file of its own.")
		case t.delimited && h.exceededBy(r):
			l.Faults.add(r.number, "There are more cells than headings. Put quotes around a cell that holds the separator.")
		default:
			entry, faults := h.entry(r)
			if l.Faults = append(l.Faults, faults...); len(faults) == 0 {
				l.Entries = append(l.Entries, entry)
			}
			if len(faults) == 0 && h.onlyUsername(r) {
				bare = append(bare, r.number)
			} else if len(faults) == 0 && t.delimited && len(r.cells) != len(h.cells) {
				ragged = append(ragged, r.number)
			}
		}
	}
	if len(remarks) > 0 {
		l.note("Taken for comments, totals or repeated headings, and not read: %s.", rowList(remarks))
	}
	if len(ragged) > 0 {
		l.note("Not as many cells as headings, so check with --dry-run that none has slipped: %s.", rowList(ragged))
	}
	if len(bare) > 0 {
		l.note("Taken for users with only a username: %s.", rowList(bare))
	}
}

func (l *List) note(format string, args ...any) {
	l.Notes = append(l.Notes, fmt.Sprintf(format, args...))
}

// quoteAll lists a few texts of the file for a message.
func quoteAll(texts []string) string {
	return some(texts, func(text string) string { return fmt.Sprintf("%.60q", text) })
}

func rowList(numbers []int) string {
	return some(numbers, func(n int) string { return fmt.Sprint("row ", n) })
}

func some[T any](items []T, show func(T) string) string {
	const most = 12
	var shown []string
	for _, item := range items[:min(len(items), most)] {
		shown = append(shown, show(item))
	}
	if len(items) > most {
		shown = append(shown, fmt.Sprintf("and %d more", len(items)-most))
	}
	return strings.Join(shown, ", ")
}
