package response

import (
	"crypto"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/asn1"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/uuid"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

const everyFormat = "packed fido-u2f tpm apple android-key"

func certificate(option testca.Option) func(*forge) { return func(f *forge) { f.with(option) } }

func member(name string, value any) func(*forge) {
	return func(f *forge) { f.edit = func(m map[string]any) { m[name] = value } }
}

func hardware(list ...asn1.RawValue) func(*forge) { return func(f *forge) { f.hardware = list } }

func namesModel(id []byte, critical bool) testca.Option {
	return testca.Extension(OIDAAGUID, critical, must(asn1.Marshal(id)))
}

func without(id asn1.ObjectIdentifier) func(*forge) {
	return certificate(func(c *testca.Cert) {
		for i := range c.ExtraExtensions {
			if c.ExtraExtensions[i].Id.Equal(id) {
				c.ExtraExtensions[i].Id, c.ExtraExtensions[i].Critical = asn1.ObjectIdentifier{2, 999}, false
			}
		}
	})
}

func signedWithRSA(key *rsa.PrivateKey, algorithm int, hash crypto.Hash) func(*forge) {
	return func(f *forge) { f.algorithm, f.hash = algorithm, hash; f.with(testca.Key(key)) }
}

func TestStatementsVerifyUnderAnyRoot(t *testing.T) {
	for format := range strings.FieldsSeq(everyFormat) {
		f := newForge(t, format)
		model := uuid.New()
		if format != FormatU2F {
			model = f.aaguid
		}
		f.with(namesModel(model[:], false))
		f.want.RefuseSHA1 = true
		got, err := f.check()
		if a := got.Attestation; err != nil || a.Format != format || len(a.Chain) != 1 || a.AAGUID != f.aaguid.String() || a.CertifiedAAGUID != model.String() || a.SoftwareKey {
			t.Errorf("%s: %+v, %v", format, a, err)
		}
	}
}

func TestFaultyStatementIsRefusedWithItsReason(t *testing.T) {
	strong, weak := must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 1024))
	other, stranger := uuid.New(), testca.Root(t, "Stranger")
	sha1Name := func(p *tpm2.TPMTPublic) { p.NameAlg = tpm2.TPMAlgSHA1 }
	for name, c := range map[string]struct {
		formats, reason string
		change          func(*forge)
	}{
		"unknown format":     {"android-safetynet Packed", "not supported", func(*forge) {}},
		"none with members":  {"none", "not empty", func(f *forge) { f.self = true }},
		"none with a chain":  {"none", "wrong members", func(*forge) {}},
		"no chain":           {"fido-u2f tpm apple android-key", "wrong members", func(f *forge) { f.self = true }},
		"empty chain":        {everyFormat, "1 to 8", member("x5c", []any{})},
		"long chain":         {everyFormat, "1 to 8", member("x5c", slices.Repeat([][]byte{stranger.Raw}, 9))},
		"not a certificate":  {everyFormat, "cannot be read", member("x5c", []any{"text"})},
		"huge certificate":   {everyFormat, "too large", certificate(testca.Extension(asn1.ObjectIdentifier{2, 999}, false, make([]byte, 17000)))},
		"expired":            {everyFormat, "valid only", func(f *forge) { f.want.At = f.want.At.AddDate(40, 0, 0) }},
		"bad signature":      {"packed fido-u2f tpm android-key", "does not verify", member("sig", []byte{1})},
		"signed for another": {"packed fido-u2f", "does not verify", func(f *forge) { f.otherRequest = true }},
		"made for another":   {"tpm apple android-key", "another request", func(f *forge) { f.otherRequest = true }},
		"another key":        {"tpm apple android-key", "another key", func(f *forge) { f.attested = newKey(elliptic.P256()) }},
		"another model":      {"packed tpm apple android-key", "another model", certificate(namesModel(other[:], false))},
		"critical AAGUID":    {everyFormat, "AAGUID", func(f *forge) { f.with(namesModel(f.aaguid[:], true)) }},
		"short AAGUID":       {everyFormat, "AAGUID", certificate(namesModel(other[:15], false))},
		"unknown algorithm":  {"packed tpm android-key", "not supported", member("alg", -47)},
		"weak RSA":           {"packed tpm", "2048", signedWithRSA(weak, -257, crypto.SHA256)},
		"RS1 outside a TPM":  {"packed", "SHA-1", signedWithRSA(strong, -65535, crypto.SHA1)},
		"RS1 from a phone":   {"android-key", "SHA-1", member("alg", -65535)},
		"SHA-1 name":         {"tpm", "SHA-1", func(f *forge) { f.public, f.want.RefuseSHA1 = sha1Name, true }},

		"self with RS1":   {"packed", "another algorithm", func(f *forge) { f.self, f.algorithm = true, -65535 }},
		"self by another": {"packed", "does not verify", func(f *forge) { f.self, f.attested = true, newKey(elliptic.P256()) }},
		"ECDAA":           {"packed", "ECDAA", member("ecdaaKeyId", []byte{1})},
		"no country":      {"packed", "subject", certificate(func(c *testca.Cert) { c.Subject.Country = nil })},
		"no vendor":       {"packed", "subject", certificate(func(c *testca.Cert) { c.Subject.Organization = nil })},
		"no name":         {"packed", "subject", certificate(func(c *testca.Cert) { c.Subject.CommonName = "" })},
		"another unit":    {"packed", "subject", certificate(func(c *testca.Cert) { c.Subject.OrganizationalUnit = []string{"PIV"} })},
		"a CA":            {"packed tpm", "has a certificate that", certificate(func(c *testca.Cert) { c.BasicConstraintsValid, c.IsCA = true, true })},

		"U2F with a model":     {"fido-u2f", "claims a model", func(f *forge) { f.aaguid = other }},
		"U2F with P-384 batch": {"fido-u2f", "one certificate", certificate(testca.Key(newKey(elliptic.P384())))},
		"U2F with P-384 key":   {"fido-u2f", "not for a P-256", func(f *forge) { f.key = newKey(elliptic.P384()) }},
		"U2F with a chain": {"fido-u2f", "one certificate", func(f *forge) {
			f.edit = func(m map[string]any) { m["x5c"] = append(m["x5c"].([][]byte), stranger.Raw) }
		}},

		"TPM 1.2":             {"tpm", "version", member("ver", "1.2")},
		"bad public area":     {"tpm", "public area", member("pubArea", []byte{1})},
		"AIK with a subject":  {"tpm", "attestation key", certificate(func(c *testca.Cert) { c.Subject.CommonName = "AIK" })},
		"AIK without usage":   {"tpm", "attestation key", certificate(func(c *testca.Cert) { c.UnknownExtKeyUsage = nil })},
		"AIK unconstrained":   {"tpm", "attestation key", certificate(func(c *testca.Cert) { c.BasicConstraintsValid = false })},
		"AIK without version": {"tpm", "attestation key", certificate(tpmName(oidsOfTPM[:2]...))},
		"AIK without a name":  {"tpm", "attestation key", without(OIDAltName)},
		"no magic":            {"tpm", "not made by a TPM", func(f *forge) { f.info = func(i *tpm2.TPMSAttest) { i.Magic = 1 } }},
		"certifies another": {"tpm", "does not certify", func(f *forge) {
			f.info = func(i *tpm2.TPMSAttest) { must(i.Attested.Certify()).Name.Buffer[5]++ }
		}},
		"a quote": {"tpm", "does not certify", func(f *forge) {
			f.info = func(i *tpm2.TPMSAttest) {
				i.Type, i.Attested = tpm2.TPMSTAttestQuote, tpm2.NewTPMUAttest(tpm2.TPMSTAttestQuote, &tpm2.TPMSQuoteInfo{})
			}
		}},

		"no nonce":          {"apple", "another request", without(OIDAppleNonce)},
		"no description":    {"android-key", "description", without(OIDAndroidKey)},
		"odd origin":        {"android-key", "description", hardware(purpose(2), tagged(702, 5, 0))},
		"odd purpose":       {"android-key", "description", hardware(tagged(1, 5, 0), origin(0))},
		"all apps":          {"android-key", "every app", hardware(purpose(2), tagged(600, 5, 0), origin(0))},
		"all apps, softly":  {"android-key", "every app", func(f *forge) { f.software = []asn1.RawValue{tagged(600, 5, 0)} }},
		"no origin":         {"android-key", "not made on", hardware(purpose(2))},
		"only for decrypts": {"android-key", "may not sign", hardware(purpose(1), origin(0))},
		"imported": {"android-key", "not made on", func(f *forge) {
			f.software, f.hardware = f.hardware, []asn1.RawValue{purpose(2), origin(2)}
		}},
	} {
		for format := range strings.FieldsSeq(c.formats) {
			f := newForge(t, format)
			c.change(f)
			if _, err := f.check(); protocol.CodeOf(err) != protocol.CodeAttestationInvalid || !strings.Contains(err.Error(), c.reason) {
				t.Errorf("%s, %s: %v", name, format, err)
			}
		}
	}
}

func TestNothingThatU2FLeavesUnsignedIsBelieved(t *testing.T) {
	f := newForge(t, FormatU2F)
	f.flags |= 0x04 | 0x08 | 0x10
	if got, err := f.check(); err != nil || got.UserVerified || got.BackupEligible || got.BackedUp || got.Counter != 0 {
		t.Errorf("%+v, %v", got.Facts, err)
	}
	f.want.RequireVerification = true
	if _, err := f.check(); protocol.CodeOf(err) != protocol.CodeUserNotVerified {
		t.Errorf("with verification required: %v", err)
	}
}

func TestAndroidKeyOutsideSecureHardwareIsMarked(t *testing.T) {
	for name, change := range map[string]func(*forge){
		"software level":       func(f *forge) { f.level = 0 },
		"unknown level":        func(f *forge) { f.level = 9 },
		"enforced in software": func(f *forge) { f.software, f.hardware = f.hardware, nil },
	} {
		f := newForge(t, FormatAndroidKey)
		change(f)
		if got, err := f.check(); err != nil || !got.Attestation.SoftwareKey {
			t.Errorf("%s: %+v, %v", name, got.Attestation, err)
		}
	}
}

func TestOnlyADevicesCopyOfItsRootMayHaveExpired(t *testing.T) {
	f := newForge(t, FormatAndroidKey)
	root := testca.Root(t, "Old Root", testca.Valid(f.want.At.AddDate(-2, 0, 0), f.want.At.AddDate(-1, 0, 0)))
	for _, extra := range []*testca.Cert{root, root.CA("Old CA", testca.Valid(root.NotBefore, root.NotAfter))} {
		f.edit = func(m map[string]any) { m["x5c"] = append(m["x5c"].([][]byte), extra.Raw) }
		if _, err := f.check(); (err == nil) != (extra == root) {
			t.Errorf("%s: %v", extra.Subject, err)
		}
	}
}
