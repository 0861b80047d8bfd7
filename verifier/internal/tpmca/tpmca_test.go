package tpmca

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/pki"
	"example.com/keybridge/verifier/internal/store"
)

func TestVerifiersThatStartTogetherShareOneCA(t *testing.T) {
	db, cas := database(t), make([]*CA, 6)
	var wg sync.WaitGroup
	for i := range cas {
		wg.Go(func() { cas[i] = must(Load(t.Context(), db, ring, time.Now())) })
	}
	wg.Wait()
	for _, ca := range cas {
		if !ca.Certificate().Equal(cas[0].Certificate()) {
			t.Fatal("two CAs")
		}
	}
}

func TestACAFromANewerReleaseIsNotUsed(t *testing.T) {
	db, ca := database(t), newCA(t)
	newer := must(json.Marshal(record{formatVersion + 1, must(ca.key.Bytes()), ca.certificate.Raw}))
	if err := db.Write(t.Context(), func(tx *store.Tx) error {
		return tx.AddKey(t.Context(), store.Key{Purpose: purpose, Generation: 1, Sealed: ring.Seal(keyField, "1", newer)}, time.Now())
	}); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(t.Context(), db, ring, time.Now()); err == nil || !strings.Contains(err.Error(), "newer") {
		t.Errorf("got %v", err)
	}
}

func TestAnActivationMayBeginAndFinishAtDifferentVerifiers(t *testing.T) {
	m, db, now := newMachine(t), database(t), time.Now()
	first, second := must(Load(t.Context(), db, ring, now)), must(Load(t.Context(), db, ring, now))
	for _, keys := range []struct {
		ek  ekKind
		aik tpm2.TPMTPublic
	}{{rsaEK, aikTemplate()}, {eccEK, rsaAIK(2048)}} {
		req := m.request(keys.ek, keys.aik)
		req.EKCertificate = append(req.EKCertificate, 0xff, 0xff, 0, 0)
		proof := must(m.prove(keys.ek, keys.aik, must(first.Begin(req, m.vendors, now))))
		c := must(x509.ParseCertificate(must(second.Finish(proof, m.vendors, now)).Certificate))

		must(pki.NewPool([]*x509.Certificate{first.Certificate()}, nil).Paths(c, pki.Options{At: now, Handled: []asn1.ObjectIdentifier{oidSubjectAltName}}))
		if !bytes.Equal(c.RawSubjectPublicKeyInfo, must(x509.MarshalPKIXPublicKey(must(checkAIK(req.AIK)).key))) {
			t.Error("another key was certified")
		}
		if c.Subject.String() != "" || c.IsCA || !c.BasicConstraintsValid || !c.UnknownExtKeyUsage[0].Equal(oidAIKCertificate) || readChip(c)[0] != "id:49424D00" {
			t.Errorf("not as WebAuthn requires: %+v", c)
		}
	}
}

func TestAnAIKFromAnotherTPMIsNeverCertified(t *testing.T) {
	ca, genuine, other := newCA(t), newMachine(t), newMachine(t)
	req := protocol.ActivationRequest{EKCertificate: genuine.certificate(eccEK), AIK: other.area(aikTemplate())}
	begun := must(ca.Begin(req, genuine.vendors, time.Now()))
	for _, m := range []*machine{genuine, other} {
		proof, err := m.prove(eccEK, aikTemplate(), begun)
		if err == nil {
			t.Error("a TPM with one of the keys released the secret")
		}
		_, err = ca.Finish(proof, genuine.vendors, time.Now())
		refused(t, err, protocol.CodeActivationFailed, "secret is wrong")
	}
}

func TestUnsoundAIKsAreRefused(t *testing.T) {
	ca, m := newCA(t), newMachine(t)
	good := m.request(eccEK, aikTemplate())
	edited := func(edit func(*tpm2.TPMTPublic)) []byte {
		public := must(tpm2.Unmarshal[tpm2.TPMTPublic](good.AIK))
		edit(public)
		return tpm2.Marshal(public)
	}
	offCurve := slices.Clone(good.AIK)
	offCurve[len(offCurve)-1] ^= 1
	for says, areas := range map[string][][]byte{
		"restricted signing": {
			edited(func(p *tpm2.TPMTPublic) { p.ObjectAttributes.Restricted = false }),
			edited(func(p *tpm2.TPMTPublic) { p.ObjectAttributes.SignEncrypt = false }),
			edited(func(p *tpm2.TPMTPublic) { p.ObjectAttributes.Decrypt = true }),
		},
		"copied": {
			edited(func(p *tpm2.TPMTPublic) { p.ObjectAttributes.FixedTPM = false }),
			edited(func(p *tpm2.TPMTPublic) { p.ObjectAttributes.FixedParent = false }),
		},
		"did not make": {edited(func(p *tpm2.TPMTPublic) { p.ObjectAttributes.SensitiveDataOrigin = false })},
		"weak": {
			edited(func(p *tpm2.TPMTPublic) { p.NameAlg = tpm2.TPMAlgSHA1 }),
			edited(func(p *tpm2.TPMTPublic) { p.Parameters = ecdsaWith(tpm2.TPMAlgSHA1) }),
			edited(func(p *tpm2.TPMTPublic) {
				curve := elliptic.P384().Params()
				must(p.Parameters.ECCDetail()).CurveID = tpm2.TPMECCNistP384
				*must(p.Unique.ECC()) = tpm2.TPMSECCPoint{X: tpm2.TPM2BECCParameter{Buffer: curve.Gx.Bytes()}, Y: tpm2.TPM2BECCParameter{Buffer: curve.Gy.Bytes()}}
			}),
			m.area(rsaAIK(1024)), offCurve,
		},
		"TPMT_PUBLIC": {
			nil, good.AIK[:20], append(slices.Clone(good.AIK), 0),
			edited(func(p *tpm2.TPMTPublic) { p.AuthPolicy.Buffer = make([]byte, maxAIK) }),
		},
	} {
		for _, area := range areas {
			_, err := ca.Begin(protocol.ActivationRequest{EKCertificate: good.EKCertificate, AIK: area}, m.vendors, time.Now())
			refused(t, err, protocol.CodeAIKNotAllowed, says)
		}
	}
}

const chipSerial = "chip-serial-0042"

// vendorEK issues an EK certificate that names its chip's serial number, with
// all attributes in one RDN, as some vendors do.
func vendorEK(issuer *testca.Cert, options ...testca.Option) []byte {
	name := must(asn1.Marshal(pkix.RDNSequence{{
		{Type: chipAttributes[0], Value: "id:49465800"}, {Type: chipAttributes[1], Value: "Test chip"},
		{Type: chipAttributes[2], Value: "id:0755"}, {Type: asn1.ObjectIdentifier{2, 5, 4, 5}, Value: chipSerial},
	}}))
	names := must(asn1.Marshal([]asn1.RawValue{{Class: asn1.ClassContextSpecific, Tag: directoryName, IsCompound: true, Bytes: name}}))
	return issuer.Leaf(chipSerial, append([]testca.Option{
		testca.Extension(oidSubjectAltName, true, names), usage(x509.KeyUsageKeyAgreement, oidEKCertificate),
	}, options...)...).Raw
}

func TestTheChipIsReadOnlyFromADirectoryName(t *testing.T) {
	want := chip{"id:49465800", "Test chip", "id:0755"}
	var names []asn1.RawValue
	must(asn1.Unmarshal(must(want.altName()), &names))
	other := must(asn1.Marshal(pkix.RDNSequence{{{Type: chipAttributes[1], Value: chipSerial}}}))
	value := testca.Element(0x30, names[0].FullBytes, testca.Element(0xa5, other), testca.Element(0x64, other))
	if got := readChip(&x509.Certificate{Extensions: []pkix.Extension{{Id: oidSubjectAltName, Value: value}}}); got != want {
		t.Errorf("got %q", got)
	}
}

func usage(key x509.KeyUsage, extended ...asn1.ObjectIdentifier) testca.Option {
	return func(c *testca.Cert) { c.KeyUsage, c.ExtKeyUsage, c.UnknownExtKeyUsage = key, nil, extended }
}

func TestOnlyATrustedEKCertificateBeginsAnActivation(t *testing.T) {
	ca, aik, now := newCA(t), newMachine(t).area(aikTemplate()), time.Now()
	root := testca.Root(t, "Vendor")
	vendors := pki.NewPool(testca.List(root), nil)
	const notAllowed = protocol.CodeCertificateNotAllowed
	for _, c := range []struct {
		ek   []byte
		code protocol.Code
		says string
	}{
		{[]byte("junk"), protocol.CodeCertificateMalformed, "cannot be read"},
		{make([]byte, maxCertificates+1), protocol.CodeBadRequest, "24 KiB"},
		{vendorEK(testca.Root(t, "Vendor")), protocol.CodeCertificateUntrusted, ""},
		{vendorEK(root.CA("Not sent")), protocol.CodeCertificateUntrusted, ""},
		{vendorEK(root, testca.Valid(now.AddDate(-1, 0, 0), now.Add(-time.Hour))), protocol.CodeCertificateExpired, ""},
		{root.Raw, notAllowed, "a CA"},
		{vendorEK(root, usage(x509.KeyUsageKeyAgreement, oidAIKCertificate)), notAllowed, "another purpose"},
		{vendorEK(root, usage(x509.KeyUsageDigitalSignature, oidEKCertificate)), notAllowed, "decryption"},
		{vendorEK(root, usage(0)), notAllowed, "decryption"},
		{root.Leaf("No chip", usage(x509.KeyUsageKeyAgreement)).Raw, notAllowed, "manufacturer"},
		{vendorEK(root, testca.Key(must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)))), notAllowed, "neither"},
	} {
		_, err := ca.Begin(protocol.ActivationRequest{EKCertificate: c.ek, AIK: aik}, vendors, now)
		refused(t, err, c.code, c.says)
	}
	req := protocol.ActivationRequest{EKCertificate: vendorEK(root, usage(x509.KeyUsageKeyAgreement)), AIK: aik}
	if _, err := ca.Begin(req, vendors, now); err != nil {
		t.Errorf("an EK certificate without an extended key usage: %v", err)
	}
	_, err := ca.Begin(req, pki.NewPool(nil, nil), now)
	refused(t, err, protocol.CodeCertificateUntrusted, "no TPM vendor")
}

func TestTheCertificateNamesTheVendorRootAndNotTheMachine(t *testing.T) {
	ca, m, root := newCA(t), newMachine(t), testca.Root(t, "Vendor")
	factory, own := root.CA("Factory"), must(x509.ParseCertificate(m.certificate(eccEK)))
	req := m.request(eccEK, aikTemplate())
	before := must(ca.Begin(req, m.vendors, time.Now())).Authority
	req.EKCertificate, req.Intermediates = vendorEK(factory, testca.Key(publicOnly{key: own.PublicKey})), []protocol.Bytes{[]byte("junk"), factory.Raw}
	anchors := append(testca.List(root), m.roots...)
	c := m.certified(ca, req, pki.NewPool(anchors, nil))

	if bytes.Contains(c.Raw, []byte(chipSerial)) || bytes.Contains(c.Raw, own.RawSubjectPublicKeyInfo) || readChip(c)[1] != "Test chip" {
		t.Errorf("the certificate: %q", c.Raw)
	}
	if ca.Revoked(c, anchors) || !ca.Revoked(c, m.roots) || !ca.Revoked(c, nil) {
		t.Error("the certificate does not stand and fall with its vendor's root")
	}
	if newCA(t).Revoked(c, nil) {
		t.Error("revoked by a CA that did not issue it")
	}
	if bytes.Equal(before, must(ca.Begin(req, pki.NewPool(anchors, nil), time.Now())).Authority) {
		t.Error("the bridge cannot tell that another root vouches")
	}
}

func TestOnlyAFreshTicketWithItsSecretFinishes(t *testing.T) {
	ca, other, m, now := newCA(t), newCA(t), newMachine(t), time.Now()
	req := m.request(eccEK, aikTemplate())
	begun, again := must(ca.Begin(req, m.vendors, now)), must(ca.Begin(req, m.vendors, now))
	if !bytes.Equal(begun.Authority, again.Authority) || bytes.Equal(begun.Authority, must(other.Begin(req, m.vendors, now)).Authority) {
		t.Error("the authority does not follow the CA")
	}
	good := must(m.prove(eccEK, aikTemplate(), begun))
	altered := slices.Clone(good.Ticket)
	altered[len(altered)/2] ^= 1

	_, err := ca.Finish(protocol.ActivationProof{Ticket: again.Ticket, Secret: good.Secret}, m.vendors, now)
	refused(t, err, protocol.CodeActivationFailed, "secret is wrong")
	_, err = ca.Finish(protocol.ActivationProof{Ticket: altered, Secret: good.Secret}, m.vendors, now)
	refused(t, err, protocol.CodeActivationFailed, "altered")
	_, err = other.Finish(good, m.vendors, now)
	refused(t, err, protocol.CodeActivationFailed, "another verifier")
	_, err = ca.Finish(good, m.vendors, now.Add(ticketLifetime))
	refused(t, err, protocol.CodeActivationExpired, "expired")
	_, err = ca.Finish(good, pki.NewPool(testca.List(testca.Root(t, "Another vendor")), nil), now)
	refused(t, err, protocol.CodeCertificateUntrusted, "")
	must(ca.Finish(good, m.vendors, now.Add(ticketLifetime-time.Second)))
}
