package outbox

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

// ErrUnwanted is a courier's word that a message is no longer to be sent.
var ErrUnwanted error = hopeless("unwanted")

// A Courier delivers the messages of a channel that another package owns. body is
// the JSON of what was queued. Only a [Failure] or a [Status] is ever shown.
type Courier func(ctx context.Context, post Post, to string, body []byte) error

// Post sends a request, and returns the start of a reply whose status is 2xx.
type Post func(context.Context, Request) ([]byte, error)

// A Request is one HTTP call.
type Request struct {
	Method, URL, MediaType string
	// Token is sent as a bearer token, if set.
	Token  string
	Header map[string]string
	Body   []byte
}

// Status is the error of a reply that is not 2xx.
type Status int

func (s Status) Error() string { return fmt.Sprintf("HTTP status %d", int(s)) }

// Queue stores a message for a [Courier]. Each addressee has a queue of its own.
func (o *Outbox) Queue(ctx context.Context, tx *store.Tx, channel, to string, body any, lifetime time.Duration) error {
	data, err := json.Marshal(body)
	if err != nil {
		return err
	}
	return o.queue(ctx, tx, channel, uuid.NewString(), message{Version: version, To: to, Body: string(data)}, lifetime)
}

func (w *Worker) do(ctx context.Context, r Request) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, r.Method, r.URL, bytes.NewReader(r.Body))
	if err != nil || !transport.SafeURL(r.URL) {
		return nil, Failure("the URL must be https, or http on loopback")
	}
	request.Header.Set("Content-Type", r.MediaType)
	request.Header.Set("User-Agent", "keybridge-verifier")
	for name, value := range r.Header {
		request.Header.Set(name, value)
	}
	if r.Token != "" {
		request.Header.Set("Authorization", "Bearer "+r.Token)
	}
	response, err := w.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(response.Body, replyLimit)) // the status decides; a caller that needs the body finds it cut
	if response.StatusCode/100 != 2 {
		return nil, Status(response.StatusCode)
	}
	return body, nil
}
