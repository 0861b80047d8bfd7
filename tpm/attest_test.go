//go:build linux

package tpm

import (
	"bytes"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

// enrolAt returns a credential that go-webauthn accepts and that can sign.
func (d *desk) enrolAt(v *verifier, uv protocol.Requirement, alg protocol.Algorithm) *devices.Credential {
	d.Helper()
	req := registration("preparer-1", uv)
	req.AttestationCA, req.Algorithms = v, []protocol.Algorithm{alg}
	made, err := d.auth.Create(d.Context(), nil, req, user())
	d.ok(err)
	d.wantHandles(0)
	d.sign(d.accept(req, made))
	return made
}

// attested returns the AIK certificate of a new enrolment, after which the
// verifier must have issued so many in all.
func (d *desk) attested(v *verifier, issued int) *x509.Certificate {
	d.Helper()
	made := d.enrolAt(v, protocol.Required, protocol.ES256)
	d.ok(made.Unattested)
	c := must(x509.ParseCertificate(made.Statement["x5c"].([][]byte)[0]))
	v.with(func() {
		if made.Format != "tpm" || v.issued != issued || c.CheckSignatureFrom(v.ca.Certificate) != nil {
			d.Errorf("format %s, %d certificates issued (want %d), or an old CA's certificate", made.Format, v.issued, issued)
		}
	})
	return c
}

func (d *desk) selfAttested(v *verifier, reason string) {
	d.Helper()
	if made := d.enrolAt(v, protocol.Required, protocol.ES256); made.Format != "packed" || !strings.Contains(fmt.Sprint(made.Unattested), reason) {
		d.Errorf("format %s because of %v, want %q", made.Format, made.Unattested, reason)
	}
}

func TestEveryKindOfKeyIsAttestedAfterOneActivation(t *testing.T) {
	d := newDesk(t)
	v := d.verifier()
	// swtpm serves one client at a time, so this shows that the TPM is free.
	v.meddle = func(http.ResponseWriter, *http.Request) bool { d.wantHandles(0); return false }
	for _, uv := range []protocol.Requirement{protocol.Required, protocol.Discouraged} {
		for _, alg := range []protocol.Algorithm{protocol.ES256, protocol.RS256} {
			if made := d.enrolAt(v, uv, alg); made.Format != "tpm" {
				t.Errorf("%s, %d: %v", uv, alg, made.Unattested)
			}
		}
	}
	if first, second := d.attested(v, 1), d.attested(d.verifier(), 1); bytes.Equal(first.RawSubjectPublicKeyInfo, second.RawSubjectPublicKeyInfo) {
		t.Error("two verifiers share an AIK")
	}
}

func TestTheVerifierHearsNothingWithoutConsent(t *testing.T) {
	d := newDesk(t)
	d.enrol("preparer-1", protocol.Required)
	v := d.verifier()
	v.meddle = func(http.ResponseWriter, *http.Request) bool { t.Error("the verifier was called"); return true }
	for uv, ui := range map[protocol.Requirement]*person.Script{protocol.Discouraged: {Refuses: true}, protocol.Required: {Types: "wrong-pin"}} {
		req := registration("preparer-2", uv)
		req.AttestationCA = v
		if _, err := d.create(req, ui); err == nil {
			t.Error("enrolled")
		}
	}
}

func TestTheAIKIsActivatedAgainWhenItMustBe(t *testing.T) {
	d := newDesk(t)
	v := d.verifier()
	v.lifetime = renewal / 2
	d.attested(v, 1)
	v.with(func() { v.lifetime = 2 * renewal })
	d.attested(v, 2) // the first was near its end
	d.attested(v, 2)
	v.with(func() { v.ca = testca.Root(t, "Set up afresh") })
	before := d.attested(v, 3)
	d.direct(func(tpm transport.TPM) { must(tpm2.Clear{AuthHandle: tpm2.TPMRHLockout}.Execute(tpm)) })
	if bytes.Equal(before.RawSubjectPublicKeyInfo, d.attested(v, 4).RawSubjectPublicKeyInfo) {
		t.Error("an AIK outlived a clear")
	}
}

func TestACertificateOutlastsAnOutageButNotARefusal(t *testing.T) {
	d := newDesk(t)
	v := d.verifier()
	d.attested(v, 1)
	answer := func(code protocol.Code) {
		v.with(func() { v.meddle = func(w http.ResponseWriter, _ *http.Request) bool { return refuse(w, code) } })
	}
	answer(protocol.CodeInternal)
	d.attested(v, 1)
	answer(protocol.CodeCertificateUntrusted)
	d.selfAttested(v, "says no")
}

func (d *desk) undefine(index tpm2.TPMHandle) {
	d.direct(func(tpm transport.TPM) {
		name := must(tpm2.NVReadPublic{NVIndex: index}.Execute(tpm)).NVName
		must(tpm2.NVUndefineSpace{AuthHandle: tpm2.TPMRHPlatform, NVIndex: tpm2.NamedHandle{Handle: index, Name: name}}.Execute(tpm))
	})
}

func TestEnrolmentGoesOnSelfAttestedWhenActivationCannot(t *testing.T) {
	for reason, spoil := range map[string]func(*desk, *verifier){
		"holds no RSA-2048 or P-256 EK certificate": func(d *desk, _ *verifier) {
			d.undefine(ekKinds[0].certificate)
			d.undefine(ekKinds[1].certificate)
		},
		"endorsement password": func(d *desk, _ *verifier) {
			d.direct(func(tpm transport.TPM) {
				must(tpm2.HierarchyChangeAuth{AuthHandle: tpm2.TPMRHEndorsement, NewAuth: tpm2.TPM2BAuth{Buffer: []byte("secret")}}.Execute(tpm))
			})
		},
		"not the one in its certificate": func(d *desk, _ *verifier) {
			// TPM2_ChangeEPS, which go-tpm lacks, under the platform's empty password.
			command := must(hex.DecodeString("80020000001b00000124" + "4000000c" + "00000009400000090000000000"))
			d.direct(func(tpm transport.TPM) { must(tpm.Send(command)) })
		},
		"connection refused": func(_ *desk, v *verifier) { v.server.Close() },
		"no answer within": func(_ *desk, v *verifier) {
			v.meddle = func(_ http.ResponseWriter, r *http.Request) bool { <-r.Context().Done(); return true }
		},
		"opening the verifier's challenge": func(_ *desk, v *verifier) {
			v.meddle = func(w http.ResponseWriter, _ *http.Request) bool {
				fmt.Fprint(w, `{"credentialBlob":"AAAA"}`)
				return true
			}
		},
		"too long for a TPM": func(_ *desk, v *verifier) {
			v.meddle = func(w http.ResponseWriter, _ *http.Request) bool {
				fmt.Fprintf(w, `{"credentialBlob":%q}`, strings.Repeat("A", 8000))
				return true
			}
		},
		"not for the attestation key": func(_ *desk, v *verifier) { v.wrongKey = true },
		"newer Keybridge": func(d *desk, v *verifier) {
			d.attested(v, 1)
			d.ok(os.WriteFile(store{d.dir}.aikPath(v.URL()), []byte(`{"version": 2}`), 0o600))
		},
	} {
		t.Run(reason, func(t *testing.T) {
			t.Parallel()
			d := newDesk(t)
			v := d.verifier()
			spoil(d, v)
			d.selfAttested(v, reason)
			if n := d.failures(); n != 0 {
				t.Errorf("it cost %d tries", n)
			}
		})
	}
}

func TestTheRSAEKAndTheChainInNVAreOfferedToo(t *testing.T) {
	d := newDesk(t)
	v := d.verifier()
	v.rsaOnly = true
	first, second := v.ca.CA("First").Raw, v.ca.CA("Second").Raw
	chain := slices.Concat(first, second, bytes.Repeat([]byte{0xff}, 300))
	d.direct(func(tpm transport.TPM) {
		index := firstChainIndex
		for part := range slices.Chunk(chain, nvChunk+50) {
			public := tpm2.TPMSNVPublic{NVIndex: index, NameAlg: tpm2.TPMAlgSHA256, Attributes: tpm2.TPMANV{OwnerRead: true, OwnerWrite: true}, DataSize: uint16(len(part))}
			must(tpm2.NVDefineSpace{AuthHandle: tpm2.TPMRHOwner, PublicInfo: tpm2.New2B(public)}.Execute(tpm))
			named := tpm2.NamedHandle{Handle: index, Name: *must(tpm2.NVName(&public))}
			must(tpm2.NVWrite{AuthHandle: tpm2.TPMRHOwner, NVIndex: named, Data: tpm2.TPM2BMaxNVBuffer{Buffer: part}}.Execute(tpm))
			index++
		}
	})
	d.attested(v, 1)
	v.with(func() {
		if sent := v.begun[1].Intermediates; len(sent) != 2 || !bytes.Equal(sent[0], first) || !bytes.Equal(sent[1], second) {
			t.Errorf("sent %x", sent)
		}
	})
}

func TestAPersistentEKIsUsedOnlyIfItIsTheCertifiedOne(t *testing.T) {
	for _, kept := range []tpm2.TPMTPublic{tpm2.ECCEKTemplate, tpm2.ECCSRKTemplate} {
		d := newDesk(t)
		d.direct(func(tpm transport.TPM) {
			made := must(tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHEndorsement, InPublic: tpm2.New2B(kept)}.Execute(tpm))
			must(tpm2.EvictControl{
				Auth: tpm2.TPMRHOwner, ObjectHandle: tpm2.NamedHandle{Handle: made.ObjectHandle, Name: made.Name}, PersistentHandle: ekKinds[0].persistent,
			}.Execute(tpm))
			must(tpm2.FlushContext{FlushHandle: made.ObjectHandle}.Execute(tpm))
		})
		d.attested(d.verifier(), 1)
	}
}
