package daemon

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"reflect"
	"slices"
	"time"

	"example.com/keybridge/protocol"
)

// appsPath is on the socket only.
const appsPath = "/v1/apps"

// A handler answers a call. The types of its bodies describe it in OpenAPI.
type handler struct {
	serve          func(d *Daemon, w http.ResponseWriter, r *http.Request, c *call) error
	request, reply reflect.Type
	// media is set for a reply that is not JSON.
	media string
}

type route struct {
	path, method, summary string
	handler
}

// routes is sorted by path. No route signs a caller's bytes, decrypts or passes
// commands to a device, and none may: a card's key also signs TLS handshakes.
func routes() []route {
	return []route{
		{appsPath, http.MethodPost, "Ask the user to let this program act for an origin (socket only)", typed((*Daemon).pairApp)},
		{"/v1/credentials/create", http.MethodPost, "Enrol a device", typed((*Daemon).create)},
		{"/v1/credentials/get", http.MethodPost, "Sign in, or sign a statement", typed((*Daemon).get)},
		{"/v1/devices", http.MethodGet, "List the devices present", typed((*Daemon).devices)},
		{"/v1/events", http.MethodGet, "Follow devices and prompts", handler{serve: (*Daemon).events, reply: reflect.TypeFor[protocol.Event](), media: "text/event-stream"}},
		{"/v1/openapi.json", http.MethodGet, "Describe this API", typed((*Daemon).describe)},
		{"/v1/status", http.MethodGet, "Tell the version and abilities", typed((*Daemon).status)},
	}
}

type logKey struct{}

// logOf returns the log of a request, whose lines carry its ID.
func logOf(ctx context.Context) *slog.Logger { return ctx.Value(logKey{}).(*slog.Logger) }

func (d *Daemon) serveHTTP(w http.ResponseWriter, r *http.Request) {
	id := rand.Text() // never the caller's, who could then forge the log
	log := d.config.Log.With("requestId", id)
	r = r.WithContext(context.WithValue(r.Context(), logKey{}, log))
	w.Header().Set("X-Request-Id", id)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Vary", "Origin")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	c, leave, err := d.gate(w, r)
	if err == nil {
		defer leave()
		err = d.dispatch(w, r, c)
	} else {
		// Or the server would wait for the rest of a body before it answered.
		w.Header().Set("Connection", "close")
		if !d.quotas.mayLog(d.now()) {
			log = slog.New(slog.DiscardHandler)
		}
	}
	if err != nil {
		d.refuse(w, log, err)
	}
}

// reply starts the clock on a caller who does not read. A nil body sends none.
func (d *Daemon) reply(w http.ResponseWriter, status int, media string, body any) {
	// These calls fail only when the caller has gone.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(d.patience))
	if body == nil {
		w.WriteHeader(status)
		return
	}
	w.Header().Set("Content-Type", media)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func (d *Daemon) dispatch(w http.ResponseWriter, r *http.Request, c *call) error {
	table := routes()
	at := slices.IndexFunc(table, func(rt route) bool { return rt.path == r.URL.Path })
	if at < 0 || r.URL.Path == appsPath && c.program == "" {
		return &protocol.Problem{Code: protocol.CodeNotFound, Detail: "The bridge has no such route.", Hint: "Start with GET /v1/status."}
	}
	rt := table[at]
	switch r.Method {
	case rt.method:
		return rt.serve(d, w, r, c)
	case http.MethodOptions:
		w.Header().Set("Access-Control-Allow-Methods", rt.method)
		w.Header().Set("Access-Control-Allow-Headers", "Content-Type")
		w.Header().Set("Access-Control-Allow-Private-Network", "true")
		w.Header().Set("Access-Control-Max-Age", "600")
		d.reply(w, http.StatusNoContent, "", nil)
		return nil
	}
	w.Header().Set("Allow", rt.method+", OPTIONS")
	return &protocol.Problem{Code: protocol.CodeMethodNotAllowed, Detail: "The route does not take this method.", Hint: "Use " + rt.method + "."}
}

// noBody is the request of a GET route.
type noBody struct{}

// typed adapts a function from one JSON value to another.
func typed[Request, Reply any](f func(*Daemon, context.Context, *call, *Request) (*Reply, error)) handler {
	h := handler{request: reflect.TypeFor[Request](), reply: reflect.TypeFor[Reply]()}
	if h.request == reflect.TypeFor[noBody]() {
		h.request = nil
	}
	h.serve = func(d *Daemon, w http.ResponseWriter, r *http.Request, c *call) error {
		var req Request
		if h.request != nil {
			if err := decode(c.body, &req); err != nil {
				return err
			}
		}
		reply, err := f(d, r.Context(), c, &req)
		if err != nil {
			return err
		}
		d.reply(w, http.StatusOK, "application/json", reply)
		return nil
	}
	return h
}

// decode says where a body is wrong without quoting it.
func decode(body []byte, v any) error {
	const hint = `Send {"publicKey": options} in WebAuthn's JSON form, with binary values as base64url strings.`
	err := json.Unmarshal(body, v)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return badRequest(fmt.Sprintf("The body is not valid JSON, at byte %d.", syntax.Offset), hint)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return badRequest(fmt.Sprintf("The body has the wrong type of value at %q.", mismatch.Field), hint)
	}
	if err != nil {
		return badRequest("A binary value in the body is not base64url.", hint)
	}
	return nil
}
