//go:build unix

package dialog

import (
	"bufio"
	"bytes"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

func FuzzPinentryReply(f *testing.F) {
	for _, seed := range []string{"# note\nS PIN_REPEATED\nD 12%2534\nD %0a\nOK\n", "D 1234\nERR 83886179 cancelled\n", "%41%", "INQUIRE x\n"} {
		f.Add(seed)
	}
	ours := regexp.MustCompile(`^pinentry(: dismissed| error \d+| broke its protocol| ended without an answer(\nbufio.*)?)$`)
	reply := func(output string) ([]byte, error) {
		return (&assuan{lines: bufio.NewScanner(strings.NewReader(output))}).reply()
	}
	f.Fuzz(func(t *testing.T, text string) {
		switch data, err := reply(text); {
		case err != nil && (data != nil || !ours.MatchString(err.Error())):
			t.Errorf("a failure gave away %q, %v", data, err)
		case err == nil && (cap(data) != maxLine || !strings.Contains("\n"+text, "\nOK")):
			t.Errorf("took %q, in a buffer of %d", data, cap(data))
		}
		if want, err := url.PathUnescape(text); err == nil && string(appendUnescaped(nil, []byte(text))) != want {
			t.Errorf("net/url reads %q as %q", text, want)
		}
		if line := escape(text); len(line) <= maxLine {
			if data, err := reply("D " + line + "\nOK\n"); err != nil || string(data) != text {
				t.Errorf("%q came back as %q, %v", text, data, err)
			}
		}
	})
}

func FuzzOsascriptReply(f *testing.F) {
	for _, seed := range []string{"yes:1234\n", "no\n", "yes:"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		if a, _ := parseReply(secret, reply); a.agreed && string(reply) != "yes:"+string(a.secret)+"\n" {
			t.Errorf("%q agreed, with %q", reply, a.secret)
		}
		if a, err := parseReply(secret, []byte("yes:"+string(reply)+"\n")); err != nil || !a.agreed || !bytes.Equal(a.secret, reply) {
			t.Errorf("%q came back as %q, %v", reply, a.secret, err)
		}
	})
}
