package evidence

import (
	"encoding/json"
	"strings"
	"testing"
)

func FuzzSummary(f *testing.F) {
	for _, seed := range []string{`{"version":1,"statement":"é","list":[1]}`, `{"a":1,"\u0061":2}`, "{} {}", "null"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		members, err := readObject([]byte(file))
		if err != nil {
			return
		}
		if members == nil || !json.Valid([]byte(file)) {
			t.Fatal("took what is not one object")
		}
		for name := range members {
			if _, err := readObject([]byte(strings.Replace(file, "{", "{"+string(must(json.Marshal(name)))+":0,", 1))); err == nil {
				t.Errorf("took %q twice", name)
			}
		}
	})
}
