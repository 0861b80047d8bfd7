package main

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"example.com/keybridge/protocol"
)

const filingCookie = "filing-session"

// filing is a sample filing app. Unlike the demo's front page it leaves nothing
// to the browser: a return is filed when the verifier allows it, and not before.
type filing struct {
	*demo
	mu sync.Mutex
	// filed has each user's allowed decisions, in order.
	filed map[string][]protocol.Decision
}

// filingForm has every field that the page sends.
type filingForm struct {
	Username, Password, Refund, Decision, Ceremony string
	Browser                                        bool
	Credential                                     json.RawMessage
	session, address                               string
}

func (d *demo) mountFiling(ctx context.Context, mux *http.ServeMux) error {
	policy, err := pageFiles.ReadFile("page/filing.yaml")
	if err != nil {
		return err
	}
	path := filepath.Join(d.dir, "filing.yaml")
	if err := os.WriteFile(path, policy, 0o600); err != nil {
		return err
	}
	if _, err := d.verifier.Run(ctx, "policy", "load", path); err != nil {
		return err
	}
	f := &filing{demo: d, filed: map[string][]protocol.Decision{}}
	for name, handle := range map[string]func(context.Context, http.ResponseWriter, filingForm) (any, error){
		"join": f.join, "join/finish": f.finishJoining, "signin": f.signIn,
		"file": f.file, "key": f.stepUp("key"), "finish": f.stepUp("finish"), "cancel": f.stepUp("cancel"),
	} {
		mux.HandleFunc("POST /api/filing/"+name, func(w http.ResponseWriter, r *http.Request) {
			var form filingForm
			var reply any
			if cookie, err := r.Cookie(filingCookie); err == nil {
				form.session = cookie.Value
			}
			form.address, _, _ = net.SplitHostPort(r.RemoteAddr)
			err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&form)
			if err == nil {
				reply, err = handle(r.Context(), w, form)
			}
			answer(w, reply, err)
		})
	}
	return nil
}

// join vouches for a new user's password and first key. It resumes a joining that broke off.
func (f *filing) join(ctx context.Context, w http.ResponseWriter, form filingForm) (any, error) {
	var user protocol.User
	err := f.Verifier.Call(ctx, "/v1/users", protocol.UserRequest{Username: form.Username}, &user)
	if protocol.CodeOf(err) == protocol.CodeUserExists {
		var found protocol.UserList
		if err = f.Verifier.Call(ctx, "/v1/users/search", protocol.UserRequest{Username: form.Username}, &found); len(found.Users) > 0 {
			user = found.Users[0]
		}
	}
	if err != nil {
		return nil, err
	}
	err = f.Verifier.Call(ctx, "/v1/users/"+user.ID+"/factors/password", protocol.FactorRequest{Password: form.Password}, new(protocol.FactorStatus))
	if protocol.CodeOf(err) == protocol.CodeStepUpRequired {
		_, err = f.signIn(ctx, w, form)
	}
	if err != nil {
		return nil, err
	}
	var begun json.RawMessage
	err = f.Verifier.Call(ctx, "/v1/registrations", protocol.BeginRequest{Username: form.Username}, &begun)
	return begun, err
}

func (f *filing) finishJoining(ctx context.Context, _ http.ResponseWriter, form filingForm) (any, error) {
	return struct{}{}, f.Verifier.Call(ctx, "/v1/registrations/"+url.PathEscape(form.Ceremony)+"/finish", map[string]any{"credential": form.Credential}, new(json.RawMessage))
}

func (f *filing) signIn(ctx context.Context, w http.ResponseWriter, form filingForm) (any, error) {
	var result protocol.FactorResult
	if err := f.Verifier.Call(ctx, "/v1/passwords/check", protocol.PasswordSignIn{Username: form.Username, Password: form.Password}, &result); err != nil {
		return nil, err
	}
	if result.Session == nil {
		return nil, &protocol.Problem{Status: http.StatusForbidden, Detail: "The password needs a further step, which this sample lacks.", Hint: "Choose another name."}
	}
	http.SetCookie(w, &http.Cookie{Name: filingCookie, Value: result.Session.Token, Path: "/api/filing", Secure: true, HttpOnly: true, SameSite: http.SameSiteStrictMode})
	return map[string]any{"username": result.User.Username, "aal": result.AAL, "filed": f.record(protocol.Decision{UserID: result.User.ID})}, nil
}

func (f *filing) file(ctx context.Context, _ http.ResponseWriter, form filingForm) (any, error) {
	facts, err := json.Marshal(map[string]string{"refund": form.Refund})
	if err != nil {
		return nil, err
	}
	return f.decided(ctx, "/v1/decisions", protocol.DecisionRequest{
		Session: form.session, Action: "file-return", Facts: facts,
		Statement: "File a return with a refund of $" + form.Refund, Context: protocol.Context{Address: form.address},
	})
}

func (f *filing) stepUp(move string) func(context.Context, http.ResponseWriter, filingForm) (any, error) {
	return func(ctx context.Context, _ http.ResponseWriter, form filingForm) (any, error) {
		path := "/v1/decisions/" + url.PathEscape(form.Decision) + "/" + move
		body := map[string]any{"session": form.session, "ceremony": form.Ceremony, "credential": form.Credential, "showStatement": !form.Browser}
		if move != "key" {
			return f.decided(ctx, path, body)
		}
		var begun json.RawMessage
		err := f.Verifier.Call(ctx, path, body, &begun)
		return begun, err
	}
}

func (f *filing) decided(ctx context.Context, path string, body any) (any, error) {
	var d protocol.Decision
	if err := f.Verifier.Call(ctx, path, body, &d); err != nil {
		return nil, err
	}
	return map[string]any{"decision": d, "filed": f.record(d)}, nil
}

// record files what a decision allows, once, and lists what its user has filed.
func (f *filing) record(d protocol.Decision) []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if d.Outcome == protocol.Allow && !slices.ContainsFunc(f.filed[d.UserID], func(done protocol.Decision) bool { return done.ID == d.ID }) {
		f.filed[d.UserID] = append(f.filed[d.UserID], d)
	}
	statements := []string{}
	for _, done := range f.filed[d.UserID] {
		statements = append(statements, done.Statement)
	}
	return statements
}
