package roster

import (
	"archive/zip"
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fixture(name string) string { return string(must(os.ReadFile("testdata/" + name))) }

// reading is all that Read says of a file, as text.
func reading(file string, o Options) string {
	list, err := Read([]byte(file), o)
	if err != nil {
		return "error: " + err.Error()
	}
	var text strings.Builder
	for _, e := range list.Entries {
		fmt.Fprintf(&text, "<%d|%s|%s|%s|%s|%s|%s>", e.Row, e.Username, e.Email, e.Name, e.EDIPI, e.UPN, strings.Join(e.Roles, "+"))
	}
	if len(list.Faults) > 0 {
		text.WriteString(list.Faults.Error())
	}
	return text.String() + "." + strings.Join(list.Notes, " ")
}

func contains(t *testing.T, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in\n%s", want, got)
		}
	}
}

func TestTextIsReadAsItWasMeant(t *testing.T) {
	for file, want := range map[string]string{
		"username,name\n--,--\na,Te\u0301st\nDraft": "<3|a||Tést|||><4|Draft|||||>.Taken for comments, totals or repeated headings, and not read: row 2. Taken for users with only a username: row 4.",
		"username\na":                                          "<2|a|||||>.",
		"sep=^\nusername^name\na^B, C":                         "<2|a||B, C|||>.",
		"Staff, all, 2030\n\nLogin;Name\na;B, C":               "<4|a||B, C|||>.The headings are in row 3",
		"username,notes\na,\"x\n\ny\"\n\nb,":                   `<2|a|||||><4|b|||||>.These columns are not read: "notes"`,
		"Surname,Given Name,User_ID (required)*\nC,B,a":        "<2|a||B C|||>.",
		"Name,DisplayName,SamAccountName\nx,B,a":               "<2|a||B|||>.",
		"username, name\n\u200Ba\u00A0, \"B, C\"\nb,B \"C\" D": `<2|a||B, C|||><3|b||B "C" D|||>.`,
		"username,email\na,B <b@example.com>\nb,N/A":           "<2|a|b@example.com||||><3|b|||||>.",
		"username,roles\na,\"x; y/z,\nw\"":                     "<2|a|||||x+y/z+w>.",
		"username,name\na,\n# note\nUsername,Name\nb\nTotal,2": "<2|a|||||><5|b|||||>.Taken for comments, totals or repeated headings, and not read: row 3, row 4, row 6.",
		"username;edipi\na;1.234.567.890\nb;1234567891,0":      "<2|a|||1234567890||><3|b|||1234567891||>.",
		"username,edipi\na,1.234567891E+09\nb,=\"0123456789\"": "<2|a|||1234567891||><3|b|||0123456789||>.",
		"username,name\na,T\xe9st":                             "<2|a||Tést|||>.The file is not UTF-8, so it was read as Windows-1252",
	} {
		contains(t, reading(file, Options{}), want)
	}
	contains(t, reading("Mail,UPN\na@example.com,a@mil", Options{UsernameColumn: "mail", Ignore: []string{"upn"}}), "<2|a@example.com|a@example.com||||>")
	contains(t, reading("username,name\na,Ma\xb3a", Options{Encoding: "windows-1250"}), "|Mała|")
}

func TestWhatCannotBeReadSafelyIsRefused(t *testing.T) {
	for file, want := range map[string]string{
		"":                                           "error: the list is empty",
		"username\n\n":                               "error: the list has headings but no users",
		"a,a@example.com":                            `error: no column has usernames: row 1 has "a"`,
		"username,email,E-Mail\na":                   "error: row 1: two columns",
		"username,name\na,Ma\xb3a":                   "--encoding",
		"<html><table>":                              "error: this is a web page",
		"\xD0\xCF\x11\xE0":                           "error: this is an old Excel file",
		"PK\x03\x04":                                 "error: the workbook is damaged",
		zipped("content.xml", ""):                    "error: this is not an xlsx workbook",
		"username,name\na,B, C":                      "row 2: There are more cells",
		"username,name\na,\"B\nb,C":                  "row 2: A quoted cell is not closed",
		"username,name\na,\"B\nb,C\"":                "runs over several lines",
		"username,name\n,B":                          "row 2: The username is missing",
		"username,name\na,B\nSaved on Monday":        `row 3: "Saved on Monday" is alone`,
		"username,edipi\na,1.23457E+09":              `row 2: The EDIPI "1.23457E+09" was rounded`,
		"username,edipi\na,123456789":                "fewer than ten digits",
		"username\n1.23457E+11":                      "was rounded",
		"username,name\na,#N/A":                      "spreadsheet's error",
		"username,name" + strings.Repeat("\n,B", 60): "row 51: The username is missing. Fill it in, or remove the row.\nand 10 more",
		"username" + strings.Repeat("\na", maxRows+headerWindow): "error: the list is too large",
	} {
		contains(t, reading(file, Options{}), want)
	}
}

func TestWorkbooksOfOtherProgramsAreRead(t *testing.T) {
	contains(t, reading(fixture("xlsxwriter.xlsx"), Options{}),
		"<4|staff-1|staff-1@example.com|Tést Cardholder|1234567891||><6|00042|42@example.com|Test Clerk|0123456789||>.",
		`Only the sheet "Staff"`, "filtered rows are read too: row 6")
	two := fixture("openpyxl.xlsx")
	contains(t, reading(two, Options{}), "error: name the sheet", `"Good", "Bad"`)
	contains(t, reading(two, Options{Sheet: "Other"}), "error: name the sheet")
	contains(t, reading(two, Options{Sheet: "good"}), "<2|staff-1|||1234567890||>.")
	contains(t, reading(two, Options{Sheet: "Bad"}), `row 2: The username "#DATE!" was turned into a date`, `row 3: The email "#FORMULA!" is a formula`,
		`row 4: The email "#REF!"`, `row 5: The EDIPI "123456789" has fewer`, "row 6: The username", "was rounded")
}

// zipped takes names and contents in turn.
func zipped(parts ...string) string {
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for i := 0; i < len(parts); i += 2 {
		must(io.WriteString(must(archive.Create(parts[i])), parts[i+1]))
	}
	must(0, archive.Close())
	return file.String()
}

func withSheet(rows string) string {
	return zipped("xl/workbook.xml", `<workbook><sheet name="A" id="1"/></workbook>`,
		"xl/_rels/workbook.xml.rels", `<Relationships><Relationship Id="1" Target="/xl/a.xml"/></Relationships>`,
		"xl/a.xml", "<sheetData>"+rows+"</sheetData>")
}

const inlineRows = `<row><c t="inlineStr"><is><t>username</t></is></c></row><row><c t="inlineStr"><is><t>a</t><rPh><t>b</t></rPh></is></c></row>`

func TestAWorkbookCannotExhaustMemory(t *testing.T) {
	contains(t, reading(withSheet(inlineRows), Options{}), "<2|a|||||>.")
	contains(t, reading(withSheet(strings.Repeat(`<row><c r="ZZZ1"><v>1</v></c></row>`, 1000)), Options{}), "error: the list is too large")
	contains(t, reading(withSheet(strings.Repeat("<a>", 100)), Options{}), "nested too deeply")
	contains(t, reading(withSheet(`<row><c t="s"><v>7</v></c></row>`), Options{}), "text is missing")
	for size, want := range map[uint64]string{maxUnpacked + 1: "too large", 3: "damaged (zip: not a valid"} {
		var file bytes.Buffer
		archive := zip.NewWriter(&file)
		must(archive.Create("xl/workbook.xml"))
		must(io.WriteString(must(archive.CreateRaw(&zip.FileHeader{Name: "xl/_rels/workbook.xml.rels", UncompressedSize64: size, CompressedSize64: 7})), "<a></a>"))
		must(0, archive.Close())
		contains(t, reading(file.String(), Options{}), want)
	}
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func TestAnyListReadsBackHoweverItIsSaved(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 7))
		order := random.Perm(4)
		var records [][]string
		add := func(cells ...string) {
			for random.IntN(4) == 0 {
				records = append(records, make([]string, pick(random, 1, 4)))
			}
			record := make([]string, len(order))
			for i, cell := range cells {
				record[order[i]] = pick(random, "", " ") + cell + pick(random, "", " ", "\u00A0")
			}
			records = append(records, record)
		}
		if random.IntN(2) == 0 {
			add("Staff; all, of | them")
		}
		add(pick(random, "username", "USER NAME", "Login"), pick(random, "email", "E-Mail Address"), pick(random, "Name", "full_name"), "Notes")
		var want []Entry
		for i := range 1 + random.IntN(8) {
			e := Entry{Username: fmt.Sprint("staff-", i), Email: pick(random, "", "a@example.com"), Name: pick(random, "", "Tést Ünit", `A "B", C;D|E`, "O’Test")}
			add(e.Username, e.Email, e.Name, pick(random, "", "two\n\nlines", ",;\t|"))
			e.Row = len(records)
			want = append(want, e)
		}
		var text bytes.Buffer
		writer := csv.NewWriter(&text)
		writer.Comma, writer.UseCRLF = pick(random, []rune(separators)...), random.IntN(2) == 0
		text.WriteString(pick(random, "", "sep="+string(writer.Comma)+"\r\n"))
		must(0, writer.WriteAll(records))
		as := pick[encoding.Encoding](random, unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM))
		list, err := Read(must(as.NewEncoder().Bytes(text.Bytes())), Options{})
		if err != nil || len(list.Faults) > 0 || !reflect.DeepEqual(list.Entries, want) {
			t.Fatalf("seed %d, %v:\n%s\ngot %+v, %v\nwant %+v", seed, as, &text, list, err, want)
		}
	}
}

// FuzzRead also puts its input inside a workbook, past the archive's checksums.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{"sep=;\nusername;edipi\na;1E+09", "x\nlogin,name\na,\"b\nc\"\nd,e\"f", inlineRows, fixture("xlsxwriter.xlsx")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		for _, file := range []string{input, withSheet(input)} {
			list, err := Read([]byte(file), Options{})
			if err != nil {
				continue
			}
			if len(list.Entries)+len(list.Faults) == 0 {
				t.Error("an empty list was accepted")
			}
			for _, e := range list.Entries {
				if e.Username == "" || strings.Contains(e.Name, "\n") {
					t.Errorf("accepted %+v", e)
				}
			}
		}
	})
}
