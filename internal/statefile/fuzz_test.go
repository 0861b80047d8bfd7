package statefile

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

func FuzzStateFile(f *testing.F) {
	for _, seed := range []string{`{"version":2,"text":"José"}`, `{"version":3}`, `{"version":1,"envelope":1}`, "{\n\"version\":1,", "\xff\xfe{\x00}\x00"} {
		f.Add(seed)
	}
	type state struct {
		Version, Envelope int
		Text              string
	}
	f.Fuzz(func(t *testing.T, file string) {
		var got state
		err := parse("state.json", []byte(file), 2, &got)
		if err == nil && (got.Version < 1 || got.Version > 2 || got.Envelope > 0) || err != nil && !strings.HasPrefix(err.Error(), "state.json") {
			t.Fatalf("got %+v, %v", got, err)
		}
		if !utf8.ValidString(file) || !json.Valid([]byte(file)) {
			return
		}
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(file)
		for _, saved := range []string{"\ufeff" + file, wide} {
			var again state
			if failed := parse("state.json", []byte(saved), 2, &again); (failed == nil) != (err == nil) || again != got {
				t.Errorf("%+v, %v; but saved on Windows %+v, %v", got, err, again, failed)
			}
		}
	})
}
