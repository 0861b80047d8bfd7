package nesting

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
)

func nested(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }

// FuzzTooDeep compares the count with that of the standard decoder.
func FuzzTooDeep(f *testing.F) {
	for _, text := range []string{
		nested(Max), nested(Max + 1), `"\"` + nested(40) + `"`, `["\\",` + nested(Max) + `]`, "[" + nested(Max-1) + "," + nested(Max-1) + "]",
		`{"a":` + nested(Max) + `}`,
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got := TooDeep(data)
		if !json.Valid(data) {
			return
		}
		tokens := json.NewDecoder(bytes.NewReader(data))
		tokens.UseNumber()
		depth, deepest := 0, 0
		for token, err := tokens.Token(); err == nil; token, err = tokens.Token() {
			switch token {
			case json.Delim('{'), json.Delim('['):
				depth++
			case json.Delim('}'), json.Delim(']'):
				depth--
			}
			deepest = max(deepest, depth)
		}
		if got != (deepest > Max) {
			t.Errorf("TooDeep = %t at a depth of %d", got, deepest)
		}
	})
}
