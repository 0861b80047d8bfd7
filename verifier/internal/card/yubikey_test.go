package card

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"slices"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/pki"
)

func TestRecordedYubiKeysAttestOnlyTheirOwnSlots(t *testing.T) {
	roots := vectors(t, "yubico/*-root.pem", "yubico/yubico-ca-1.pem")
	filed := slices.DeleteFunc(append(vectors(t, "yubico/yubico-intermediate.pem"), roots...), func(c *x509.Certificate) bool { return !IsYubico(c) })
	pool := pki.NewPool(roots, filed)
	for _, ca := range filed {
		_, err := pool.Paths(ca, pki.Options{At: now})
		expect(t, err, "", "")
	}
	slots, f9s := vectors(t, "yubico/*-slot.pem"), vectors(t, "yubico/*-f9.pem")
	if len(filed) != 7 || len(slots) != 2 {
		t.Fatalf("%d CAs filed, %d slots", len(filed), len(slots))
	}
	for i, slot := range slots {
		got, err := Attested(slot, f9s[i], pool, now)
		if err != nil || got.Slot != "9a" || len(got.Path) != 3 || (got.Serial != 0) != (i == 0) || got.PINPolicy.String() == "unknown" {
			t.Errorf("got %+v, %v", got, err)
		}
		_, err = Attested(slot, f9s[1-i], pool, now)
		expect(t, err, untrusted, "not signed by this device")
		_, err = Attested(slot, f9s[i], pki.NewPool(roots[2:], nil), now)
		expect(t, err, untrusted, "unknown")
	}
}

func TestOnlyAnAttestationKeyAttests(t *testing.T) {
	const slotName, oldName = "YubiKey PIV Attestation 9a", "Yubico PIV Attestation"
	root := testca.Root(t, "Root")
	middle := root.CA("Intermediate")
	issuer := middle.CA("PIV")
	pool := pki.NewPool(testca.List(root), testca.List(middle, issuer))
	firmware := testca.Extension(oidFirmware, false, []byte{5, 7, 4})
	policy := func(pin byte) testca.Option { return testca.Extension(oidSlotPolicy, false, []byte{pin, 3}) }
	bare := func(c *testca.Cert) { c.KeyUsage = 0 }
	attest := func(f9 *testca.Cert, name string, options ...testca.Option) (Slot, error) {
		return Attested(f9.Leaf(name, append(options, firmware)...).Certificate, f9.Certificate, pool, now)
	}

	f9 := issuer.CA("YubiKey PIV Attestation", testca.Extension(oidFIPS, false, []byte{5, 0}))
	for pin, demands := range []bool{false, false, true, true, true, true, false} {
		got, err := attest(f9, slotName, policy(byte(pin)))
		if err != nil || got.DemandsPIN != demands || (got.PINPolicy.String() == "unknown") != (pin == 0 || pin == 6) ||
			!got.FIPS || got.Firmware != "5.7.4" || got.TouchPolicy.String() != "cached" || len(got.Path) != 5 {
			t.Errorf("PIN policy %d: got %+v, %v", pin, got, err)
		}
	}
	for _, impostor := range []*testca.Cert{
		root.Leaf("Yubico U2F EE Serial 1", bare, firmware),
		root.Leaf(slotName, bare, firmware),
		root.Leaf(oldName, bare),
		root.Leaf(oldName, firmware),
		root.Leaf(oldName, bare, firmware, policy(1)),
		root.Leaf(oldName, bare, firmware, func(c *testca.Cert) { c.BasicConstraintsValid = true }),
		root.CA("YubiKey OPGP Attestation"),
	} {
		_, err := attest(impostor, slotName, policy(3))
		expect(t, err, untrusted, "not a YubiKey's PIV attestation key")
	}
	for _, pair := range [][2]*x509.Certificate{{nil, f9.Certificate}, {f9.Certificate, nil}} {
		_, err := Attested(pair[0], pair[1], pool, now)
		expect(t, err, protocol.CodeCertificateMalformed, "two certificates")
	}
	_, err := attest(f9, slotName)
	expect(t, err, protocol.CodeCertificateMalformed, "lacks")
	_, err = attest(f9, "YubiKey OPGP Attestation SIG", policy(3))
	expect(t, err, protocol.CodeCertificateMalformed, "lacks")
	_, err = attest(f9, slotName, policy(3), testca.Valid(now.Add(time.Hour), now.Add(2*time.Hour)))
	expect(t, err, expired, "valid only")
	_, err = attest(f9, slotName, policy(3), func(c *testca.Cert) { c.SignatureAlgorithm = x509.ECDSAWithSHA1 })
	expect(t, err, untrusted, "not signed")
}

func FuzzSlot(f *testing.F) {
	f.Add([]byte{5, 4, 3}, []byte{2, 1}, []byte{2, 1, 1})
	f.Fuzz(func(t *testing.T, firmware, policy, serial []byte) {
		s, ok := readSlot(&x509.Certificate{
			Subject:    pkix.Name{CommonName: "YubiKey PIV Attestation 9a"},
			Extensions: []pkix.Extension{{Id: oidFirmware, Value: firmware}, {Id: oidSlotPolicy, Value: policy}, {Id: oidSerial, Value: serial}},
		})
		if name := s.PINPolicy.String(); ok && s.DemandsPIN == (name == "never" || name == "unknown") {
			t.Errorf("got %+v", s)
		}
	})
}
