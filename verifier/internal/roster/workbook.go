package roster

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"
)

// maxUnpacked bounds what all the parts of a workbook may unpack to.
const maxUnpacked = 256 << 20

// workbook reads the values of an xlsx file. A spreadsheet library would do far
// more, at a cost in build time, size and memory for every verifier.
type workbook struct {
	// parts is by lower-case name.
	parts    map[string]*zip.File
	unpacked uint64
	cells    budget
	sheets   []sheet
	shared   []string
	// formats has the number format of each style.
	formats []string
}

type sheet struct {
	name, part string
	hidden     bool
}

func (l *List) readWorkbook(data []byte, o Options) (table, error) {
	w, err := openWorkbook(data)
	if err != nil {
		return table{}, err
	}
	var names, lists []string
	var chosen table
	var hidden []int
	for _, s := range w.sheets {
		names = append(names, s.name)
		if o.Sheet == "" && s.hidden || o.Sheet != "" && !strings.EqualFold(trim(o.Sheet), trim(s.name)) {
			continue
		}
		t, hiddenRows, err := w.readSheet(s.part)
		if err != nil {
			return table{}, err
		}
		isList := bestHeader(t.rows, o).has(username)
		if isList {
			lists = append(lists, s.name)
		}
		if isList || len(chosen.rows) == 0 {
			chosen, hidden = t, hiddenRows
		}
	}
	switch {
	case len(lists) > 1, len(chosen.rows) == 0 && o.Sheet != "":
		return table{}, fmt.Errorf("name the sheet that has the users with --sheet: the workbook has %s", quoteAll(names))
	case len(lists) == 1 && len(names) > 1:
		l.note("Only the sheet %s is read.", quoteAll(lists))
	}
	if len(hidden) > 0 {
		l.note("Hidden and filtered rows are read too: %s.", rowList(hidden))
	}
	return chosen, nil
}

func damaged(err error) error {
	if err == nil || errors.Is(err, errTooLarge) {
		return err
	}
	return fmt.Errorf("the workbook is damaged (%w); open it in a spreadsheet and %s", err, saveAs)
}

func openWorkbook(data []byte) (*workbook, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, damaged(err)
	}
	w := &workbook{parts: map[string]*zip.File{}}
	for _, file := range archive.File {
		w.parts[partName(file.Name)] = file
	}
	if w.parts["xl/workbook.xml"] == nil {
		return nil, errors.New("this is not an xlsx workbook, but perhaps .ods, .numbers, .xlsb or a zip archive; open the list in a spreadsheet and " + saveAs)
	}
	return w, damaged(w.readContents())
}

func partName(name string) string {
	return strings.ToLower(strings.TrimPrefix(strings.ReplaceAll(name, `\`, "/"), "/"))
}

func (w *workbook) readContents() error {
	byID, byKind := map[string]string{}, map[string]string{}
	err := w.walk("xl/_rels/workbook.xml.rels", func(e element) error {
		if e.name == "Relationship" {
			target := e.attr("Target")
			if !path.IsAbs(target) {
				target = path.Join("xl", target)
			}
			byID[e.attr("Id")], byKind[path.Base(e.attr("Type"))] = target, target
		}
		return w.cells.spend(4, 0)
	})
	if err != nil {
		return err
	}
	err = w.walk("xl/workbook.xml", func(e element) error {
		if e.name == "sheet" {
			w.sheets = append(w.sheets, sheet{e.attr("name"), byID[e.attr("id")], strings.HasSuffix(strings.ToLower(e.attr("state")), "hidden")})
		}
		return w.cells.spend(64, 0)
	})
	if part := byKind["sharedStrings"]; part != "" && err == nil {
		err = w.readShared(part)
	}
	if part := byKind["styles"]; part != "" && err == nil {
		err = w.readFormats(part)
	}
	return err
}

// element is an XML element that has ended, with its own text.
type element struct {
	name, parent, text string
	attrs              []xml.Attr
}

func (e element) attr(name string) string {
	for _, a := range e.attrs {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// walk streams a part, and visits each element after those within it.
func (w *workbook) walk(part string, visit func(element) error) error {
	const maxDepth = 64
	file := w.parts[partName(part)]
	if file == nil {
		return fmt.Errorf("it lacks the part %.60q", part)
	}
	// Package zip fails a part that unpacks to more than it declares.
	if file.UncompressedSize64 > maxUnpacked-w.unpacked {
		return errTooLarge
	}
	w.unpacked += file.UncompressedSize64
	content, err := file.Open()
	if err != nil {
		return err
	}
	defer content.Close()
	decoder, open := xml.NewDecoder(content), []element{{}}
	var text []byte
	for err == nil && len(open) <= maxDepth {
		var token xml.Token
		token, err = decoder.Token()
		switch t := token.(type) {
		case xml.StartElement:
			open, text = append(open, element{name: t.Name.Local, parent: open[len(open)-1].name, attrs: t.Attr}), text[:0]
		case xml.CharData:
			text = append(text, t...)
		case xml.EndElement:
			e := open[len(open)-1]
			e.text, open, text = string(text), open[:len(open)-1], text[:0]
			err = visit(e)
		}
	}
	if err == nil {
		return errors.New("its XML is nested too deeply")
	} else if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
