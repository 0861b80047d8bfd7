package upstream

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

// A flood stands in for the network, and answers with too much.
type flood struct{ asked int }

func (f *flood) RoundTrip(*http.Request) (*http.Response, error) {
	f.asked++
	return &http.Response{Body: io.NopCloser(bytes.NewReader(make([]byte, maxReply+1)))}, nil
}

func TestAProviderIsCalledOnlyOverHTTPSAndReadOnlySoFar(t *testing.T) {
	guard, ok := NewClient().Transport.(guarded)
	if !ok {
		t.Fatal("the client has no guard")
	}
	for scheme, want := range map[string]int64{"http": 0, "https": maxReply} {
		network, read := new(flood), int64(0)
		guard.RoundTripper = network
		response, err := guard.RoundTrip(httptest.NewRequest(http.MethodPost, scheme+"://provider.example/token", nil))
		if err == nil {
			read, _ = io.Copy(io.Discard, response.Body)
			response.Body.Close()
		}
		if read != want || (network.asked == 0) != (want == 0) {
			t.Errorf("%s: %d requests, %d bytes, %v", scheme, network.asked, read, err)
		}
	}
}
