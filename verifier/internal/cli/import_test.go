package cli

import (
	"regexp"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig/testca"
)

func TestAStaffListIsShownThenImportedBesideAServer(t *testing.T) {
	o := newOperator(t)
	o.adds("piv", o.file(testca.Root(t, "Agency Root").Raw))
	serve(t, "--data", o.dir)
	list := o.file([]byte("Staff\r\n\r\nUser Name;Name;DoD ID;UPN\r\nstaff-1;T\xe9st Cardholder;1234567890;a\x1bc@mil\r\n"))
	o.sees(exitRefused, "--under", "users", "import", list)
	shown := o.sees(0, "read as Windows-1252", "users", "import", list, "--under", "Agency Root", "--dry-run")
	if !regexp.MustCompile(`\n4 +new +staff-1 +Tést Cardholder +1234567890 `).MatchString(shown) || strings.Contains(shown, "\x1b") {
		t.Errorf("%q", shown)
	}
	for _, want := range []string{"Imported: 1 new.", "Imported: 0 new, 1 unchanged."} {
		o.sees(0, want, "users", "import", list, "--under", "Agency Root", "--ignore", "upn")
	}
	o.sees(0, "Tést Cardholder", "users", "show", "staff-1")
	o.sees(0, "EDIPI 1234567890", "users", "links", "staff-1")
	o.sees(exitRefused, "\nrow 3: The email", "users", "import", o.file([]byte("username,email\nstaff-2,\nstaff-3,x")))
	o.sees(0, "", "users", "add", "staff-2", "--name", "Test Clerk")
	o.sees(0, "Test Clerk", "users", "show", "staff-2")
}
