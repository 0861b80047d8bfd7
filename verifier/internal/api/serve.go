package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"reflect"
	"runtime/debug"
	"strings"
	"time"

	"example.com/keybridge/internal/wire/nesting"
	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/monitor"
	"example.com/keybridge/verifier/internal/store"
)

const (
	maxBody     = 64 << 10
	workTimeout = 20 * time.Second
)

// access says who may call a route.
type access int

const (
	clients   access = iota // holders of an API key, over a private connection
	anyone                  // over a private connection
	probes                  // anyone, even in the clear
	balancers               // as probes, and at any rate: the answer is remembered, and a 429 would take the verifier out of service
)

type route struct {
	pattern string
	access  access
	status  int
	handler interface {
		types() (request, reply reflect.Type)
		run(ctx context.Context, c call, r *http.Request) (any, error)
	}
	summary string
}

// call is what a handler knows besides the body.
type call struct {
	client store.Client
	// id and authenticator are from the path.
	id, authenticator string
}

type noBody struct{}

// typed is a handler with its request and reply types.
type typed[Request, Reply any] func(context.Context, call, Request) (Reply, error)

func (handle typed[Request, Reply]) run(ctx context.Context, c call, r *http.Request) (any, error) {
	var body Request
	if _, none := any(body).(noBody); !none {
		if err := decode(r, &body); err != nil {
			return nil, err
		}
	}
	return handle(ctx, c, body)
}

func (typed[Request, Reply]) types() (request, reply reflect.Type) {
	if request = reflect.TypeFor[Request](); request == reflect.TypeFor[noBody]() {
		request = nil
	}
	return request, reflect.TypeFor[Reply]()
}

// Handler returns the API.
func (s *Server) Handler() http.Handler { return s.handler(s.routes()) }

func (s *Server) handler(routes []route) http.Handler {
	mux := http.NewServeMux()
	for _, route := range routes {
		mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			r.Body = http.MaxBytesReader(w, r.Body, maxBody)
			reply, err := s.answer(route, r)
			if monitor.Refused(r.Context(), err); err == nil {
				write(w, route.status, "application/json", reply)
			} else if writeProblem(w, err) == http.StatusInternalServerError {
				s.Log.ErrorContext(r.Context(), "request failed", "route", route.pattern, "error", err)
			}
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { writeProblem(w, unrouted(mux, w, r)) })
	return mux
}

// unrouted tells a wrong method from a wrong path.
func unrouted(mux *http.ServeMux, w http.ResponseWriter, r *http.Request) error {
	err := errNoRoute
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		if _, pattern := mux.Handler(&http.Request{Method: method, Host: r.Host, URL: r.URL}); pattern != "/" {
			w.Header().Add("Allow", method)
			err = errMethod
		}
	}
	return err
}

// answer is the gate that every route is behind.
func (s *Server) answer(route route, r *http.Request) (reply any, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	// Hanging up must not undo the record of a refusal or a suspension.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), workTimeout)
	defer cancel()

	probe := route.access == probes || route.access == balancers
	if probe {
		monitor.Quiet(ctx)
	} else if !s.Proxies.Private(r) {
		if !s.inTheClear.Due() {
			monitor.Quiet(ctx)
		}
		return nil, errTLSRequired
	}
	// A client speaks for all of its users, so a key that has worked is not charged.
	known := route.access == clients && s.Clients.Seen(bearer(r))
	caller, err := s.Addresses.Enter(r, known || probe)
	defer caller.Leave()
	if err == nil && !known && route.access != balancers {
		cost := limit.Light
		if route.access == clients || r.Method == http.MethodPost {
			cost = limit.Heavy
		}
		err = caller.Spend(cost)
	}
	c := call{id: r.PathValue("id"), authenticator: r.PathValue("authenticator")}
	if err == nil && route.access == clients {
		c.client, err = s.Clients.Authenticate(ctx, bearer(r))
	}
	if err != nil {
		return nil, err
	}
	return route.handler.run(ctx, c, r)
}

func bearer(r *http.Request) string {
	scheme, key, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(key)
}

// decode reads a JSON object. Unknown members are ignored, so that a newer
// client can talk to an older verifier.
func decode(r *http.Request, into any) error {
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != "application/json" {
		return errNotJSON
	}
	data, err := io.ReadAll(r.Body)
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return errTooLarge
	} else if err != nil {
		return badBody("The body did not arrive whole.")
	}
	// Windows tools put a byte-order mark first.
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\uFEFF")))
	if !bytes.HasPrefix(data, []byte("{")) {
		return badBody("The body is not a JSON object in UTF-8.")
	}
	if nesting.TooDeep(data) {
		return errTooDeep
	}
	err = json.Unmarshal(data, into)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return badBody(fmt.Sprintf("The JSON is broken at byte %d.", syntax.Offset))
	} else if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return badBody(fmt.Sprintf("The member %q has the wrong type.", mistyped.Field))
	} else if err != nil {
		return badBody("A binary value is not base64url.")
	}
	return nil
}

func write(w http.ResponseWriter, status int, media string, body any) {
	w.Header().Set("Content-Type", media)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only when the caller has gone
}
