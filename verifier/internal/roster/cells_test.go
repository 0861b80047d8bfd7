package roster

import "testing"

func TestACellIsNotTakenForWhatItIsNot(t *testing.T) {
	text := func(s string) string { return `<c t="inlineStr"><is><t>` + s + `</t></is></c>` }
	for cell, want := range map[string]string{
		`<c t="d"><v>2030-01-02</v></c>`: "was turned into a date",
		`<c t="b"><v>1</v></c>`:          "<2|TRUE|",
		`<c><v>12.5</v></c>`:             "<2|12.5|",
	} {
		contains(t, reading(withSheet("<row>"+text("username")+"</row><row>"+cell+"</row>"), Options{}), want)
	}
}

func TestASheetThatIsNotThereIsRefused(t *testing.T) {
	contains(t, reading("username\na", Options{Sheet: "Staff"}), "error: this is a text file")
	contains(t, reading(zipped("xl/workbook.xml", `<workbook><sheet name="A" id="1"/></workbook>`), Options{}), "error: ", "it lacks the part")
}
