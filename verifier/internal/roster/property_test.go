package roster

import (
	"fmt"
	"html"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

// withParts is a workbook of one sheet, with shared texts and styles.
func withParts(rows, shared, styles string) []byte {
	const relation = `Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/`
	return []byte(zipped("xl/workbook.xml", `<workbook><sheet name="A" id="1"/></workbook>`,
		"xl/_rels/workbook.xml.rels", `<Relationships><Relationship Id="1" Target="a.xml"/><Relationship Id="2" `+relation+`sharedStrings" Target="sharedStrings.xml"/>`+
			`<Relationship Id="3" `+relation+`styles" Target="styles.xml"/></Relationships>`,
		"xl/a.xml", "<sheetData>"+rows+"</sheetData>", "xl/sharedStrings.xml", "<sst>"+shared+"</sst>", "xl/styles.xml", "<styleSheet>"+styles+"</styleSheet>"))
}

func TestAnyWorkbookReadsBackHoweverItsCellsAreStored(t *testing.T) {
	for seed := range uint64(25) {
		random := rand.New(rand.NewPCG(seed, 0))
		var rows, shared strings.Builder
		var want []Entry
		number, texts, order := 0, 0, random.Perm(5)
		add := func(cells ...string) {
			number += 1 + random.IntN(3)
			fmt.Fprintf(&rows, `<row r="%d">`, number)
			for column, i := range order {
				if i >= len(cells) || cells[i] == "" {
					continue
				}
				runes := []rune(cells[i])
				at := random.IntN(len(runes))
				text := pick(random, "<t>"+html.EscapeString(cells[i])+"</t>", fmt.Sprintf("<r><t>%s</t></r><r><t>_x%04X_%s</t></r><rPh><t>sound</t></rPh>",
					html.EscapeString(string(runes[:at])), runes[at], html.EscapeString(string(runes[at+1:]))))
				fmt.Fprintf(&shared, "<si>%s</si>", text)
				fmt.Fprintf(&rows, `<c r="%s%d" %s</c>`, []string{"A", "C", "Z", "AA", "BC"}[column], number, pick(random,
					`t="inlineStr"><is>`+text+"</is>", fmt.Sprintf(`t="s"><v>%d</v>`, texts), `t="str"><f>A1</f><v>`+html.EscapeString(cells[i])+"</v>"))
				texts++
			}
			rows.WriteString("</row>")
		}
		add("username", "email", "name", "edipi")
		for i := range 1 + random.IntN(8) {
			e := Entry{
				Username: fmt.Sprint("staff-", i), Email: pick(random, "", "a@example.com"), Name: pick(random, "", "Tést Ünit", `A "B" <C> & D`),
				EDIPI: pick(random, "", fmt.Sprintf("%010d", random.Int64N(1e10))),
			}
			add(e.Username, e.Email, e.Name, e.EDIPI)
			e.Row = number
			want = append(want, e)
		}
		list, err := Read(withParts(rows.String(), shared.String(), ""), Options{})
		if err != nil || len(list.Faults) > 0 || !reflect.DeepEqual(list.Entries, want) {
			t.Fatalf("seed %d:\n%s\n%s\ngot %+v, %v\nwant %+v", seed, &rows, &shared, list, err, want)
		}
	}
}

// FuzzWorkbookParts reaches the shared texts and styles, which checksums keep from [FuzzRead].
func FuzzWorkbookParts(f *testing.F) {
	f.Add(`<row r="1"><c r="B1" t="s"><v>0</v></c></row><row r="3"><c r="B3" t="s"><v>1</v></c></row><row r="4"><c r="B4" s="1"><v>45000</v></c></row>`,
		`<si><t>username</t></si><si><r><t>staff_x002D_</t></r><r><t>1</t></r></si>`,
		`<numFmts><numFmt numFmtId="164" formatCode="yyyy"/></numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs>`)
	f.Fuzz(func(t *testing.T, rows, shared, styles string) {
		list, err := Read(withParts(rows, shared, styles), Options{})
		if err != nil {
			return
		}
		if len(list.Entries)+len(list.Faults) == 0 {
			t.Error("an empty list was accepted")
		}
		for _, e := range list.Entries {
			if e.Username == "" || e.Username == dateValue || e.Username == formulaValue || strings.Contains(e.Name, "\n") {
				t.Errorf("accepted %+v", e)
			}
		}
	})
}
