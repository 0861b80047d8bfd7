package cli

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/signing"
)

func TestTheFederationKeyIsRotatedWithNoticeOrWithdrawn(t *testing.T) {
	dir := t.TempDir()
	// Key 2 took over from key 1 ten days ago.
	s, err := server.Data{Dir: dir}.Open(t.Context(), func() time.Time { return server.SystemClock().Add(-40 * 24 * time.Hour) })
	ok(t, err)
	defer s.Store.Close()
	_, err = s.Keys.RotateCertified(t.Context(), signing.Notice)
	ok(t, err)
	rotates := func(notice time.Duration, want string, flags ...string) {
		t.Helper()
		out := run(t, 0, "", append([]string{"keys", "rotate", "federation", "--data", dir}, flags...)...)
		from, err := time.Parse(time.RFC3339, regexp.MustCompile(`\d{4}-[^.]+`).FindString(out))
		if err != nil || (time.Until(from)-notice).Abs() > time.Hour {
			t.Errorf("printed %q", out)
		}
		var states []string
		list := run(t, 0, "", "keys", "list", "--data", dir)
		for _, row := range regexp.MustCompile(`federation +(\d) +\S+ +\S+ +(\w+)`).FindAllStringSubmatch(list, -1) {
			states = append(states, row[1]+" "+row[2])
		}
		if strings.Join(states, ", ") != want {
			t.Errorf("want %s, got:\n%s", want, list)
		}
	}
	rotates(signing.Notice, "1 retired, 2 active, 3 signs")
	rotates(0, "4 active", "--withdraw")
}
