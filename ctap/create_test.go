//go:build linux && cgo

package ctap

import (
	"bytes"
	"crypto/x509"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/sim/fidokey"
	"example.com/keybridge/protocol"
)

func accepting(algs ...protocol.Algorithm) func(*devices.CreateRequest) {
	return func(r *devices.CreateRequest) { r.Algorithms = algs }
}

func TestTheSitesFirstAlgorithmThatTheKeyHasIsUsed(t *testing.T) {
	const es, ed, rs = protocol.ES256, protocol.EdDSA, protocol.RS256
	for name, c := range map[string]struct {
		key  fidokey.Config
		site []protocol.Algorithm
		want protocol.Algorithm
	}{
		"ES256":              {fidokey.Config{}, []protocol.Algorithm{protocol.ES384, es, ed}, es},
		"EdDSA":              {fidokey.Config{}, []protocol.Algorithm{ed, es}, ed},
		"RS256":              {fidokey.Config{}, []protocol.Algorithm{rs, es}, rs},
		"last, with a PIN":   {fidokey.Config{Version: fidokey.CTAP20, PIN: pin, Algorithms: []protocol.Algorithm{es}}, []protocol.Algorithm{rs, ed, es}, es},
		"U2F has ES256 only": {fidokey.Config{Version: fidokey.U2F}, []protocol.Algorithm{ed, es}, es},
	} {
		t.Run(name, func(t *testing.T) {
			d := deskWith(t, plug(t, c.key))
			cred := d.enrol(creation(accepting(c.site...)), owner())
			data, _ := authdata.Parse(cred.AuthenticatorData)
			if got, _ := authdata.Algorithm(data.Credential.PublicKey); got != c.want {
				t.Errorf("algorithm %d, want %d", got, c.want)
			}
			d.signIn(cred, signIn(protocol.Discouraged, cred.id), owner())
		})
	}
}

func TestAttestationIsAsTheKeyMadeIt(t *testing.T) {
	for want, config := range map[string]fidokey.Config{
		"packed alg sig x5c": {},
		"packed alg sig":     {Attestation: "self"},
		"none":               {Attestation: "none"},
		"fido-u2f sig x5c":   {Version: fidokey.U2F},
	} {
		t.Run(want, func(t *testing.T) {
			k := plug(t, config)
			// An EdDSA credential under an ES256 certificate shows whose "alg" is kept.
			c := deskWith(t, k).enrol(creation(accepting(protocol.EdDSA, protocol.ES256)), owner())
			if got := strings.Join(append([]string{c.Format}, slices.Sorted(maps.Keys(c.Statement))...), " "); got != want {
				t.Fatalf("attestation %q", got)
			}
			if chain, ok := c.Statement["x5c"].([]any); ok {
				leaf, err := x509.ParseCertificate(chain[0].([]byte))
				if err != nil {
					t.Fatal(err)
				}
				roots := x509.NewCertPool()
				roots.AddCert(k.Root())
				if _, err := leaf.Verify(x509.VerifyOptions{Roots: roots}); err != nil || !strings.Contains(leaf.Subject.String(), "Keybridge virtual") {
					t.Errorf("certificate of %s: %v", leaf.Subject, err)
				}
			}
		})
	}
}

// rewriting returns a key that edits its successful replies to one command.
func rewriting(command byte, edit func(reply map[int]any)) fidokey.Config {
	return fidokey.Config{Intercept: func(request []byte, answer func() []byte) []byte {
		raw := answer()
		var reply map[int]any
		if request[0] != command || cbor.Unmarshal(raw[1:], &reply) != nil {
			return raw
		}
		edit(reply)
		body, _ := authdata.Marshal(reply)
		return append(raw[:1], body...)
	}}
}

func TestIntermediateCertificatesAreKept(t *testing.T) {
	k := plug(t, rewriting(makeCredential, func(reply map[int]any) {
		statement := reply[3].(map[any]any)
		statement["x5c"] = slices.Repeat(statement["x5c"].([]any), 2)
	}))
	d := deskWith(t, k)
	c, err := d.Create(d.ctx, d.among, creation(), owner())
	if err != nil || len(c.Statement["x5c"].([]any)) != 2 {
		t.Fatalf("got %v, %v; want two certificates", c, err)
	}
}

func TestAKeyThatCannotServeSaysWhy(t *testing.T) {
	u2f := fidokey.Config{Version: fidokey.U2F}
	for name, c := range map[string]struct {
		key    fidokey.Config
		change func(*devices.CreateRequest)
		want   protocol.Code
	}{
		"no shared algorithm":  {fidokey.Config{Algorithms: []protocol.Algorithm{protocol.ES256}}, accepting(protocol.EdDSA), protocol.CodeUnsupported},
		"EdDSA on U2F":         {u2f, accepting(protocol.EdDSA), protocol.CodeUnsupported},
		"verification on U2F":  {u2f, verified, protocol.CodeUnsupported},
		"an account on U2F":    {u2f, account("a"), protocol.CodeUnsupported},
		"no PIN set":           {fidokey.Config{}, verified, protocol.CodePINNotSet},
		"alwaysUv without PIN": {fidokey.Config{AlwaysUV: true}, excluding(), protocol.CodePINNotSet},
	} {
		t.Run(name, func(t *testing.T) { deskWith(t, plug(t, c.key)).createFails(creation(c.change), owner(), c.want) })
	}
}

func TestAFullKeyStillEnrolsWhenDiscoverableIsOnlyPreferred(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{Capacity: 1}))
	preferred := func(r *devices.CreateRequest) { r.Discoverable = protocol.Preferred }
	if !d.enrol(creation(account("a"), preferred), owner()).Discoverable {
		t.Error("the first credential is not discoverable")
	}
	if d.enrol(creation(account("b"), preferred), owner()).Discoverable {
		t.Error("the second credential is said to be discoverable")
	}
	d.createFails(creation(account("c")), owner(), protocol.CodeUnsupported)
}

func TestLongAndEmptyNamesFit(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{}))
	for _, name := range []string{"", strings.Repeat("€", 600)} {
		c := d.enrol(creation(account("a"), func(r *devices.CreateRequest) { r.RP.Name, r.User.Name, r.User.DisplayName = name, name, name }), owner())
		d.signIn(c, signIn(protocol.Preferred), owner())
	}
}

func TestAnEnrolledKeyIsExcludedOnlyAfterATouch(t *testing.T) {
	for name, version := range versions {
		for _, rpID := range []string{site, appID} {
			t.Run(name+" "+rpID, func(t *testing.T) {
				k := plug(t, fidokey.Config{Version: version, ManualTouch: true})
				d := deskWith(t, k)
				k.Touch()
				c := d.enrol(creation(excluding(strangers(20)...), func(r *devices.CreateRequest) { r.RP.ID = rpID }), owner())

				req := creation(excluding(append(strangers(20), nil, c.id)...))
				req.ExcludeAppID = appID
				touched := make(chan bool, 1)
				onceBlinking(t, func() { touched <- true; k.Touch() }, k)
				d.createFails(req, owner(), protocol.CodeCredentialExcluded)
				if len(touched) == 0 {
					t.Error("the site heard before the touch")
				}
			})
		}
	}
}

func TestAProtectedCredentialIsExcludedToo(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{PIN: pin, Protection: 3}))
	c := d.enrol(creation(verified, excluding(strangers(20)...)), owner())
	d.createFails(creation(verified, excluding(c.id)), owner(), protocol.CodeCredentialExcluded)
	d.createFails(creation(verified, excluding(append(strangers(20), c.id)...)), owner(), protocol.CodeCredentialExcluded)
}

func TestACredentialThatDoesNotFitTheRequestIsRefused(t *testing.T) {
	for name, edit := range map[string]func(map[int]any){
		"another site": func(r map[int]any) { r[2].([]byte)[0] ^= 1 },
		"no touch":     func(r map[int]any) { r[2].([]byte)[32] &^= 1 },
		"no statement": func(r map[int]any) { delete(r, 3) },
	} {
		t.Run(name, func(t *testing.T) {
			deskWith(t, plug(t, rewriting(makeCredential, edit))).createFails(creation(), owner(), protocol.CodeDeviceFailed)
		})
	}
	t.Run("another algorithm", func(t *testing.T) {
		deskWith(t, plug(t, fidokey.Config{Intercept: func(request []byte, answer func() []byte) []byte {
			if i := bytes.Index(request, []byte("calg\x26")); i >= 0 {
				request[i+4] = 0x27 // ES256 becomes EdDSA
			}
			return answer()
		}})).createFails(creation(), owner(), protocol.CodeDeviceFailed)
	})
}

// libfido2 refuses these first, so no simulated key can deliver them.
func TestAnAnswerThatLibfido2LetsThroughIsCheckedAgain(t *testing.T) {
	c := deskWith(t, plug(t, fidokey.Config{})).enrol(creation(), owner())
	for want, answer := range map[string]struct {
		data []byte
		alg  protocol.Algorithm
	}{
		"no credential": {authdata.Assertion(site, authdata.UserPresent, 1), protocol.ES256},
		"an algorithm":  {c.AuthenticatorData, protocol.RS256},
		"":              {c.AuthenticatorData[:36], protocol.ES256},
	} {
		req := creation(func(r *devices.CreateRequest) { r.Algorithms[0] = answer.alg })
		_, err := credentialFrom(&reply{AuthenticatorData: answer.data, Format: "none", Statement: []byte{0xa0}}, req)
		if statusOf(err) != statusBadAnswer || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a bad answer: %s", err, want)
		}
	}
	if _, err := chooseAccount(t.Context(), nil, owner()); statusOf(err) != statusBadAnswer {
		t.Errorf("no assertion: %v", err)
	}
}

func TestAFailedProbeDoesNotDropTheExcludeList(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{Intercept: func(request []byte, answer func() []byte) []byte {
		if request[0] == getAssertion {
			return []byte{0x7e}
		}
		return answer()
	}}))
	d.createFails(creation(excluding(d.enrol(creation(), owner()).id)), owner(), protocol.CodeDeviceFailed)
}
