package daemon

import (
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"example.com/keybridge/internal/origin"
	"example.com/keybridge/internal/settings"
	"example.com/keybridge/internal/wire/nesting"
	"example.com/keybridge/protocol"
)

// A call is a request that has passed the gate.
type call struct {
	// origin is the listed Origin header, or the origin of an app's grant. It is
	// zero for an app that has none.
	origin origin.Origin
	// program is an app's executable, and "" for a web page.
	program string
	// settings are those that admitted the caller.
	settings *settings.Settings
	body     []byte
}

// gate decides who may talk to the bridge. It runs before routing, so no route
// can forget it. Until the origin is admitted no CORS header is set, and a
// browser lets the page read nothing, not even the refusal. The caller must
// call leave when it has answered.
func (d *Daemon) gate(w http.ResponseWriter, r *http.Request) (c *call, leave func(), err error) {
	if c, err = d.admit(r); err != nil {
		return nil, nil, err
	}
	if c.program == "" {
		w.Header().Set("Access-Control-Allow-Origin", c.origin.String())
		w.Header().Set("Access-Control-Expose-Headers", "Retry-After, X-Request-Id")
	}
	end, err := d.quotas.begin(c, d.now())
	if err != nil {
		return nil, nil, err
	}
	conn := r.Context().Value(connKey{}).(net.Conn)
	d.lobby.leave(conn)
	leave = func() { end(); d.lobby.enter(conn) }
	if c.body, err = readBody(r); err != nil {
		leave()
		return nil, nil, err
	}
	return c, leave, nil
}

func (d *Daemon) admit(r *http.Request) (*call, error) {
	if app, onSocket := r.Context().Value(appKey{}).(appPeer); onSocket {
		return d.admitApp(r, app)
	}
	if err := d.checkHost(r); err != nil {
		return nil, err
	}
	if err := d.checkPeer(r); err != nil {
		return nil, err
	}
	return d.admitPage(r)
}

// appPeer is who opened a connection to the socket, kept under appKey.
type (
	appKey  struct{}
	appPeer struct {
		program string
		err     error
	}
)

// openToApps are the paths that an app may call before it has a token. None of
// them touches a device.
var openToApps = []string{appsPath, "/v1/openapi.json", "/v1/status"}

func (d *Daemon) admitApp(r *http.Request, app appPeer) (*call, error) {
	if app.err != nil || app.program == "" {
		return nil, errors.Join(&protocol.Problem{
			Code:   protocol.CodePeerNotAllowed,
			Detail: "The caller is another user, or its executable cannot be seen.",
			Hint:   "Run the program as the user who runs the bridge, and outside any sandbox that hides it.",
		}, app.err)
	}
	s, err := d.loadSettings()
	if err != nil {
		return nil, err
	}
	token, _ := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	o, granted := s.Granted(app.program, token)
	if !granted && !slices.Contains(openToApps, r.URL.Path) {
		return nil, &protocol.Problem{
			Code:   protocol.CodeUnauthorized,
			Detail: "The token is missing, revoked or another program's.",
			Hint:   `Ask the user for one with POST /v1/apps, and send it as "Authorization: Bearer".`,
		}
	}
	return &call{origin: o, program: app.program, settings: s}, nil
}

// checkHost stops DNS rebinding, where another site's name resolves to us.
func (d *Daemon) checkHost(r *http.Request) error {
	if r.Host == d.address.String() || r.Host == fmt.Sprintf("localhost:%d", d.address.Port()) {
		return nil
	}
	return &protocol.Problem{
		Code:   protocol.CodeHostNotAllowed,
		Detail: "The Host header is not the bridge's address.",
		Hint:   "Call " + d.URL() + " directly.",
	}
}

// checkPeer keeps out the other users of a shared machine, root included.
func (d *Daemon) checkPeer(r *http.Request) error {
	refusal := &protocol.Problem{
		Code:   protocol.CodePeerNotAllowed,
		Detail: "This bridge belongs to another user of this machine.",
		Hint:   "Run `keybridge serve` as yourself; it takes the next free port. If this is your own bridge, restart the browser.",
	}
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return fmt.Errorf("%w: %w", refusal, err)
	}
	same, err := d.sameUser(d.address, remote)
	if err != nil {
		return fmt.Errorf("%w: %w", refusal, err)
	}
	if !same {
		return refusal
	}
	return nil
}

func (d *Daemon) loadSettings() (*settings.Settings, error) {
	s, err := settings.Load(d.config.Home)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", &protocol.Problem{
			Code:   protocol.CodeInternal,
			Detail: "The bridge cannot read its settings, so it allows no site.",
			Hint:   "Run `keybridge origins` to see what is wrong with the file.",
		}, err)
	}
	return s, nil
}

func (d *Daemon) admitPage(r *http.Request) (*call, error) {
	s, err := d.loadSettings()
	if err != nil {
		return nil, err
	}
	if headers := r.Header.Values("Origin"); len(headers) == 1 {
		if o, ok := s.Listed(headers[0]); ok {
			return &call{origin: o, settings: s}, nil
		}
	}
	return nil, &protocol.Problem{
		Code:   protocol.CodeOriginNotAllowed,
		Detail: "The Origin header is missing, or is not on this bridge's list.",
		Hint:   "If you trust the site, run `keybridge allow ORIGIN`. A desktop program should use the bridge's socket.",
	}
}

func readBody(r *http.Request) ([]byte, error) {
	if r.Method != http.MethodPost && r.ContentLength == 0 {
		return nil, nil
	}
	// A browser sends JSON across origins only after a preflight.
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return nil, &protocol.Problem{Code: protocol.CodeNotJSON, Detail: "The body is not JSON.", Hint: "Send Content-Type: application/json."}
	}
	tooLarge := &protocol.Problem{Code: protocol.CodeTooLarge, Detail: "The body is over 64 KiB.", Hint: "Send only the WebAuthn options."}
	if r.ContentLength > maxBody {
		return nil, tooLarge
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, maxBody+1))
	if err != nil {
		return nil, badRequest("The body did not arrive whole.", "Send the request again.")
	}
	if len(body) > maxBody {
		return nil, tooLarge
	}
	if nesting.TooDeep(body) {
		tooLarge.Detail = fmt.Sprintf("The body is nested over %d deep.", nesting.Max)
		return nil, tooLarge
	}
	return body, nil
}
