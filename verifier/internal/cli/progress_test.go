package cli

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestProgressIsShownOnceASecondAndOnlyForLongWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var shown strings.Builder
		progress := progressEvery(&shown, time.Second)
		for done := range 10 {
			progress("Checking", done, 10)
			time.Sleep(250 * time.Millisecond)
		}
		if shown.String() != "Checking: 40%\nChecking: 80%\n" {
			t.Error(&shown)
		}
	})
}
