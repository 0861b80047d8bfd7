package cli

import (
	"bytes"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func asNotepadUnicode(t *testing.T, text string) []byte {
	data, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", "\r\n")))
	ok(t, err)
	return data
}

func TestASettingsFileLoadsAllOrNone(t *testing.T) {
	o := newOperator(t)
	good := "# Ours\n\nProfile = IRS\n session.idle=\"20m\" # short\n; mail\nmail.from = \"Tést Firm\" <a@example.com>\nlockout.time=\n"
	out := o.sees(0, "", "settings", "load", o.file(asNotepadUnicode(t, good)))
	if !regexp.MustCompile(`(?s)irs.*from +"Tést Firm" <a@example.com>\n.*session.idle +20m`).MatchString(out) {
		t.Error(out)
	}
	bad := "session.idle=5m\nsmtps://a:a-password@b/?c=d\nmail.smtp=a-password\nno.such=1\nsession.idle=6m"
	out = o.sees(exitRefused, "nothing was changed", "settings", "load", o.file([]byte(bad)))
	if !regexp.MustCompile(`line 2: This is not.*\nline 3: That is no value.*\nline 4: There is no.*\nline 5: An earlier`).MatchString(out) || strings.Contains(out, "a-password") {
		t.Error(out)
	}
	o.sees(exitRefused, "names no setting", "settings", "load", o.file([]byte("# none")))
	if out := o.sees(0, "", "settings", "list"); !regexp.MustCompile(`session.idle +20m`).MatchString(out) {
		t.Error(out)
	}
}

func TestSettingsTakeUTF16OnStandardInput(t *testing.T) {
	t.Parallel()
	cmd := command(t, "settings", "set", "--data", t.TempDir(), "mail.smtp=-", "session.idle=-")
	cmd.Stdin = bytes.NewReader(asNotepadUnicode(t, "smtps://mail.example.com\n21m\n"))
	if out, err := cmd.CombinedOutput(); err != nil || !regexp.MustCompile(`(?s)smtps://mail.example.com\n.*idle +21m`).Match(out) {
		t.Errorf("%v\n%s", err, out)
	}
}
