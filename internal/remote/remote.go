// Package remote is the running bridge's only network client. It calls a verifier that
// the user has named, and no address that a page or a reply supplies.
package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"example.com/keybridge/internal/dialog"
	"example.com/keybridge/internal/origin"
	"example.com/keybridge/protocol"
)

const (
	maxReply    = 64 << 10
	infoTimeout = 15 * time.Second
	// activationTimeout is short because an enrolment is waiting.
	activationTimeout = 4 * time.Second
)

var client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// Verifier is the address of one. Equal addresses compare equal.
type Verifier struct{ url string }

// plainZone is what an address keeps when it is stored and read again.
var plainZone = regexp.MustCompile(`^[\w.-]*$`)

// Parse reads an address as a person might type it. It must be https, or http
// on loopback. The error says what to type instead.
func Parse(text string) (Verifier, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return Verifier{}, fmt.Errorf("%q is not a verifier's address: write it like https://verifier.example.com, with no path", text)
	}
	ip, err := netip.ParseAddr(u.Hostname())
	if err != nil {
		o, err := origin.Parse(text)
		return Verifier{o.String()}, err
	}
	if !plainZone.MatchString(ip.Zone()) {
		return Verifier{}, fmt.Errorf("%q: after %%25, give a network interface's name or number", text)
	}
	if u.Scheme != "https" && (u.Scheme != "http" || !ip.IsLoopback()) {
		return Verifier{}, fmt.Errorf("%q: use https; plain http is for loopback only", text)
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return Verifier{}, fmt.Errorf("%q: use a port from 1 to 65535", text)
	}
	return Verifier{(&url.URL{Scheme: u.Scheme, Host: strings.ToLower(u.Host)}).String()}, nil
}

// URL returns the address, with no final slash.
func (v Verifier) URL() string { return v.url }

// Info returns what the verifier says of itself, unchecked.
func (v Verifier) Info(ctx context.Context) (protocol.VerifierInfo, error) {
	return call[protocol.VerifierInfo](ctx, infoTimeout, http.MethodGet, v.url+"/.well-known/keybridge", nil)
}

// BeginActivation shows the verifier a TPM's keys.
func (v Verifier) BeginActivation(ctx context.Context, req protocol.ActivationRequest) (protocol.Activation, error) {
	return call[protocol.Activation](ctx, activationTimeout, http.MethodPost, v.url+"/v1/tpm/activations", req)
}

// FinishActivation trades the TPM's answer for a certificate.
func (v Verifier) FinishActivation(ctx context.Context, proof protocol.ActivationProof) (protocol.ActivationResult, error) {
	return call[protocol.ActivationResult](ctx, activationTimeout, http.MethodPost, v.url+"/v1/tpm/activations/finish", proof)
}

func call[Reply any](ctx context.Context, limit time.Duration, method, address string, body any) (reply Reply, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("no answer within %s", limit))
	defer cancel()
	var payload bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&payload).Encode(body); err != nil {
			return reply, err
		}
	}
	req, err := http.NewRequestWithContext(ctx, method, address, &payload)
	if err != nil {
		return reply, err
	}
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := client.Do(req)
	if err != nil {
		// A TLS error quotes the names in the server's certificate.
		return reply, errors.New(dialog.Plain(err.Error()))
	}
	defer resp.Body.Close()
	if err := read(resp, &reply); err != nil {
		return reply, fmt.Errorf("%s: %w", address, err)
	}
	return reply, nil
}

func read(resp *http.Response, reply any) error {
	data, err := io.ReadAll(io.LimitReader(resp.Body, maxReply+1))
	switch {
	case err != nil:
		return err
	case len(data) > maxReply:
		return errors.New("the reply is over 64 KiB")
	case resp.StatusCode/100 == 3:
		return errors.New("the reply is a redirect, which the bridge never follows")
	case resp.StatusCode/100 != 2:
		var p protocol.Problem
		if json.Unmarshal(data, &p) != nil || p.Code == "" {
			return fmt.Errorf("the reply has status %d", resp.StatusCode)
		}
		return &protocol.Problem{Code: p.Code, Detail: sentence(p.Detail), Hint: sentence(p.Hint)}
	case json.Unmarshal(data, reply) != nil:
		return errors.New("the reply is not a Keybridge verifier's")
	}
	return nil
}

// sentence makes the verifier's words fit for a terminal or a log.
func sentence(text string) string { return fmt.Sprintf("%.300s", dialog.Plain(text)) }
