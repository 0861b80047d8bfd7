package dialog

import (
	"strings"
	"testing"
)

func TestALongPathLosesItsMiddleAndNoHalfLetterStays(t *testing.T) {
	if got := Path("/opt/"+strings.Repeat("é", 200)+"/tool", 16); got != "/opt/é…é/tool" {
		t.Errorf("got %q", got)
	}
}
