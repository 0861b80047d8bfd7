package web

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/session"
)

// The prefix keeps sibling domains from setting them.
const (
	browserCookie = "__Host-keybridge-browser"
	sessionCookie = "__Host-keybridge-session"
	flashCookie   = "__Host-keybridge-flash"
)

// keepFor is how long a browser can bring back what [visit.seal] gave it.
const keepFor = 15 * time.Minute

// A visit is one request that has passed the gate.
type visit struct {
	site *Site
	ctx  context.Context
	w    http.ResponseWriter
	r    *http.Request
	// back is where a refused change returns to, with the reason. With "" it gets an error page.
	back string
	// browser is a random name for this browser, and token its session's secret.
	browser, token string
	// session and user are zero unless signedIn.
	session session.Session
	user    protocol.User
}

func (v *visit) signedIn() bool    { return v.session.ID != "" }
func (v *visit) actor() life.Actor { return life.As(v.session) }
func (v *visit) grant() life.Grant { return life.Grant{By: v.actor()} }
func (v *visit) changes() bool     { return v.r.Method != http.MethodGet && v.r.Method != http.MethodHead }

// field returns a value of the posted form.
func (v *visit) field(name string) string { return v.r.PostForm.Get(name) }

// query returns a value of the address.
func (v *visit) query(name string) string { return v.r.URL.Query().Get(name) }

func (v *visit) cookie(name string) string {
	if c, err := v.r.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

// setCookie deletes the cookie if value is "". Lax lets a link from another site find the session.
func (v *visit) setCookie(name, value string) {
	c := &http.Cookie{Name: name, Value: value, Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if value == "" {
		c.MaxAge = -1
	}
	http.SetCookie(v.w, c)
}

func (v *visit) setSession(token string) {
	v.token = token
	v.setCookie(sessionCookie, token)
}

// csrf is the token that this browser's forms carry during this session.
func (v *visit) csrf() string {
	return base64.RawURLEncoding.EncodeToString(v.site.Index.Of("web.csrf", v.browser+";"+v.token))
}

type kept[T any] struct {
	Until time.Time `json:"until"`
	Value T         `json:"value"`
}

// seal turns a value into text that only this browser can bring back, and only for this purpose.
func (v *visit) seal(purpose string, value any) string {
	data, _ := json.Marshal(kept[any]{v.site.Now().Add(keepFor), value}) // our own plain types
	return base64.RawURLEncoding.EncodeToString(v.site.Ring.Seal("web."+purpose, v.browser, data))
}

// open undoes [visit.seal].
func (v *visit) open(purpose, text string, into any) error {
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err == nil {
		data, err = v.site.Ring.Open("web."+purpose, v.browser, data)
	}
	var k kept[json.RawMessage]
	if err != nil || json.Unmarshal(data, &k) != nil || !v.site.Now().Before(k.Until) || json.Unmarshal(k.Value, into) != nil {
		return errStale
	}
	return nil
}

// A step is something half done, which the browser keeps in a sealed cookie.
type step string

const (
	pendingStep step = "password"
	emailStep   step = "email"
	passStep    step = "enrolment"
	appStep     step = "app"
	phoneStep   step = "phone"
	signUpStep  step = "signup"
)

var steps = []step{pendingStep, emailStep, passStep, appStep, phoneStep, signUpStep}

func (s step) cookie() string { return "__Host-keybridge-" + string(s) }

func (v *visit) keep(s step, value any) { v.setCookie(s.cookie(), v.seal(string(s), value)) }

func (v *visit) recall(s step, into any) bool {
	return v.open(string(s), v.cookie(s.cookie()), into) == nil
}

func (v *visit) forget(steps ...step) {
	for _, s := range steps {
		if v.cookie(s.cookie()) != "" {
			v.setCookie(s.cookie(), "")
		}
	}
}

var errStale = refusal(codeStale, "That step has expired, or was begun in another browser.", "Begin again.")

// Browsers read a backslash as a slash and drop tabs, so only plain characters pass.
var plainPath = regexp.MustCompile(`^(/[\w~-][\w.~-]*)+/?(\?[\w.~%&=+:/,*-]*)?$`)

// localPath returns next if it cannot lead off this site, and otherwise the account page.
func localPath(next string) string {
	if len(next) > 4096 || !plainPath.MatchString(next) {
		return "/account"
	}
	return next
}

// wantsJSON tells the pages' script from a navigation.
func (v *visit) wantsJSON() bool {
	return strings.HasPrefix(v.r.Header.Get("Accept"), "application/json")
}

func (v *visit) json(body any) error {
	v.w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(v.w).Encode(body)
}

func (v *visit) send(mediaType string, body []byte) {
	v.w.Header().Set("Content-Type", mediaType)
	_, _ = v.w.Write(body) // fails only when the browser has gone
}

// redirect sends the browser to a path of ours.
func (v *visit) redirect(to string) error {
	if v.wantsJSON() {
		return v.json(map[string]string{"location": localPath(to)})
	}
	http.Redirect(v.w, v.r, localPath(to), http.StatusSeeOther)
	return nil
}

// A flash is shown once, on the next page.
type flash struct {
	Text    string
	Refused bool
	// Typed refills the form that was refused. It never holds a secret.
	Typed map[string]string
}

// done redirects, and says there what was done.
func (v *visit) done(to, message string) error { return v.tell(to, flash{Text: message}) }

func (v *visit) tell(to string, f flash) error {
	v.setCookie(flashCookie, v.seal("flash", f))
	return v.redirect(to)
}

func (v *visit) takeFlash() (f flash) {
	if text := v.cookie(flashCookie); text != "" {
		v.setCookie(flashCookie, "")
		_ = v.open("flash", text, &f) // one that is not ours shows nothing
	}
	return f
}
