package main

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"net"
	"net/http"
	"net/url"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/sdk/js"
)

//go:embed page
var pageFiles embed.FS

var pages = template.Must(template.ParseFS(pageFiles, "page/*.html"))

// serve plays an integrator's server: it holds the API key, and passes
// ceremonies between its page and the verifier. A real one would also decide
// who may enrol and what they sign; this one leaves both to the page.
func (d *demo) serve(ctx context.Context, l net.Listener) error {
	// The demo started this bridge itself, so it can take its word.
	var status protocol.Status
	if err := d.Bridge.Call(ctx, "/v1/status", nil, &status); err != nil {
		return err
	}
	settings := map[string]any{"Bridge": d.Bridge.URL, "Virtual": status.Virtual}

	mux := http.NewServeMux()
	mux.Handle("GET /keybridge/{file}", http.StripPrefix("/keybridge", http.FileServerFS(js.Module())))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _ = pages.ExecuteTemplate(w, "index.html", settings) })
	mux.HandleFunc("GET /filing", func(w http.ResponseWriter, _ *http.Request) { _ = pages.ExecuteTemplate(w, "filing.html", settings) })
	if err := d.mountFiling(ctx, mux); err != nil {
		return err
	}
	mux.Handle("GET /page/{file}", http.FileServerFS(pageFiles))
	mux.HandleFunc("POST /api/users", d.relay("/v1/users", ""))
	for _, ceremony := range []string{"registrations", "authentications", "signatures"} {
		mux.HandleFunc("POST /api/"+ceremony, d.relay("/v1/"+ceremony, ""))
		mux.HandleFunc("POST /api/"+ceremony+"/{id}/finish", d.relay("/v1/"+ceremony+"/", "/finish"))
	}
	server := &http.Server{Handler: d.guard(http.NewCrossOriginProtection().Handler(mux)), ReadHeaderTimeout: 5 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()

	fmt.Printf("The demo page is at %s (Ctrl-C stops it and forgets its accounts)\n", d.origin)
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (d *demo) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The bridge and the verifier know the page by this one origin.
		if "http://"+r.Host != d.origin {
			http.Redirect(w, r, d.origin, http.StatusSeeOther)
			return
		}
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; connect-src 'self' "+d.Bridge.URL+"; frame-ancestors 'none'; base-uri 'none'; form-action 'none'")
		next.ServeHTTP(w, r)
	})
}

// relay passes a request to the verifier. The {id} of the route, if it has one,
// goes between prefix and suffix.
func (d *demo) relay(prefix, suffix string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var body, reply json.RawMessage
		err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&body)
		if err == nil {
			err = d.Verifier.Call(r.Context(), prefix+url.PathEscape(r.PathValue("id"))+suffix, body, &reply)
		}
		answer(w, reply, err)
	}
}

func answer(w http.ResponseWriter, reply any, err error) {
	w.Header().Set("Content-Type", "application/json")
	if err != nil {
		problem, ok := errors.AsType[*protocol.Problem](err)
		if !ok {
			problem = &protocol.Problem{Status: http.StatusBadGateway, Code: protocol.CodeUnavailable, Detail: err.Error(), Hint: "Restart the demo."}
		}
		w.WriteHeader(problem.Status)
		reply = problem
	}
	_ = json.NewEncoder(w).Encode(reply)
}
