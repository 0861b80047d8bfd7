package roster

import (
	"strings"
	"testing"
)

// readsAs expects how the reading of each file begins.
func readsAs(t *testing.T, files map[string]string) {
	t.Helper()
	for file, want := range files {
		got := strings.Replace(reading(file, Options{}), Faults{}.Error()+"\n", "", 1)
		if !strings.HasPrefix(got, want) {
			t.Errorf("%q: want %q, got %q", file, want, got)
		}
	}
}

func TestACommentedOutRowIsNoUser(t *testing.T) {
	const remark, unsure = "<2|a|||||>.Taken for comments", "<2|a|||||>row 3: The row begins with"
	readsAs(t, map[string]string{
		"name,username,edipi,roles\n,a,,\n#Jane Doe,jdoe,1234567890,operator":           unsure,
		"name,username\n,a\n//Jane Doe,jdoe":                                            unsure,
		"team,username\n,a\n#1,jdoe":                                                    unsure,
		"team,username\n,a\n##,jdoe":                                                    unsure,
		"name,username\n,a\n# Jane Doe,jdoe":                                            remark,
		"name,username\n,a\n#Leavers":                                                   remark,
		"name,username\n,a\nJane Doe,#jdoe":                                             remark,
		"username,roles\na,\n#JDoe,operator":                                            remark,
		"username,roles\na,\n//jdoe,operator":                                           remark,
		"username,roles\n#REF!,operator":                                                `row 2: The username "#REF!" is a spreadsheet's error`,
		"username,roles\n####,operator":                                                 "row 2: ",
		"team,username\n#N/A,a":                                                         "<2|a|||||>.",
		withSheet(inlineRows + `<row><c t="inlineStr"><is><t>#jdoe</t></is></c></row>`): remark,
	})
}

func TestAUserIsNotTakenForATotal(t *testing.T) {
	const remark, unsure = "<2|a|||||>.Taken for comments", "<2|a|||||>row 3: The row may be a total"
	readsAs(t, map[string]string{
		"department,username,edipi\nTotal Rewards,jdoe,1234567890":      "<2|jdoe|||1234567890||>.",
		"department,username\n24 Records Office,jdoe":                   "<2|jdoe|||||>.",
		"department,username,email\nTotal Rewards,42,b@example.com":     "<2|42|b@example.com||||>.",
		"department,username,edipi\n,a,\nTotal Rewards,0042,1234567890": unsure,
		"name,username\n,a\nTotal,12 people":                            unsure,
		"username,name\na,\ntotal,Toni Tal":                             unsure,
		"name,username,edipi\n,a,\nTotal,,\"1,234.5\"":                  remark,
		"name,username\n,a\nTotal:,1 user":                              remark,
		"username,name\na,\n(1 row affected)":                           remark,
	})
}
