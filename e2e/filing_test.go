//go:build linux

package e2e

import (
	"strings"
	"testing"

	"example.com/keybridge/internal/rig/browser"
)

// The functional tests MFA-1 and MFA-2 of NIST SP 1800-17, on the sample filing app.
func TestASmallRefundPassesALargeOneNeedsTheKeyAndAnExtremeOneIsHeld(t *testing.T) {
	tab := browser.Open(t)
	tab.Visit(demoPage(t))
	tab.AddAuthenticator()
	tab.Submit("#to-filing")
	file := func(refund, headline string) {
		t.Helper()
		tab.Fill("#refund", refund)
		tab.Click("#file")
		tab.Await("#headline", headline)
	}
	filed := func(want ...string) {
		t.Helper()
		if got := tab.Eval(`[...document.querySelectorAll("#filed li")].map((li) => li.innerText.split("$")[1])`); got != strings.Join(want, ",") {
			t.Fatalf("filed %s, want %v", got, want)
		}
	}
	for _, device := range []string{"fido", "browser"} {
		tab.Fill("#username", "taxpayer-"+device)
		tab.Fill("#password", "quartz meadow lantern ferry")
		tab.Fill("#device", device)
		tab.Click("#join")
		tab.Await("#headline", "Account created")
		tab.Click("#sign-in")
		tab.Await("#who", device+" at AAL1")

		file("2500.00", "Filed") // MFA-1
		filed("2500.00")

		file("2500.01", "needs your key") // MFA-2, without the key and with it
		tab.Screenshot("filing-step-up")
		tab.Click("#give-up")
		tab.Await("#headline", "Declined")
		filed("2500.00")
		file("9000", "needs your key")
		tab.Click("#confirm")
		tab.Await("#summary", "Your key confirmed")
		filed("2500.00", "9000")
		file("9000", "needs your key") // that step-up was for one return

		file("25000.01", "Held for review")
		tab.Screenshot("filing-held")
		file("-90000", "Refused")
		filed("2500.00", "9000")
	}
}
