package api

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"example.com/keybridge/protocol"
)

func TestAKeyCountsOnlyUnderTheBearerScheme(t *testing.T) {
	for header, want := range map[string]string{"Bearer key": "key", "bearer  key": "key", "Basic key": "", "key": ""} {
		if got := bearer(&http.Request{Header: http.Header{"Authorization": {header}}}); got != want {
			t.Errorf("%q gives %q", header, got)
		}
	}
}

func TestABodyThatBreaksOffIsRefused(t *testing.T) {
	r := httptest.NewRequest(http.MethodPost, "/", io.MultiReader(strings.NewReader("{}"), iotest.ErrReader(io.ErrUnexpectedEOF)))
	r.Header.Set("Content-Type", "application/json")
	if err := decode(r, new(noBody)); protocol.CodeOf(err) != protocol.CodeBadRequest {
		t.Errorf("got %v", err)
	}
}
