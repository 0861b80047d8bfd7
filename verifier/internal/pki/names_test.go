package pki

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"slices"
	"testing"

	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

// extended is not parsed, because crypto/x509 would refuse some faults first.
func extended(id asn1.ObjectIdentifier, value string) *x509.Certificate {
	return &x509.Certificate{Extensions: []pkix.Extension{{Id: id, Value: []byte(value)}}}
}

const excludesA = "\x30\x07\xa1\x05\x30\x03\x82\x01a"

func TestUnreadableConstraintsRefuseEveryName(t *testing.T) {
	for name, value := range map[string]string{
		"not a sequence":       "\x31\x00",
		"data after them":      excludesA + "\x00",
		"a list cut short":     "\x30\x02\xa1\x05",
		"a third list":         "\x30\x02\xa2\x00",
		"a subtree as a set":   "\x30\x07\xa1\x05\x31\x03\x82\x01a",
		"a subtree of nothing": "\x30\x04\xa1\x02\x30\x00",
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, checkNames([]*x509.Certificate{{}, extended(oidNameConstraints, value)}), protocol.CodeCertificateUntrusted, "cannot be read")
		})
	}
}

func TestUnreadableAlternativeNamesPassNoConstraintAndNameNobody(t *testing.T) {
	for name, c := range map[string]struct{ value, reason string }{
		"sound":               {"\x30\x03\x82\x01b", ""},
		"not a sequence":      {"\x31\x03\x82\x01b", "names cannot be read"},
		"a name after them":   {"\x30\x00\x82\x01a", "names cannot be read"},
		"a name cut short":    {"\x30\x03\x82\x02a", "names cannot be read"},
		"a name in pieces":    {"\x30\x05\xa2\x03\x16\x01a", "names cannot be read"},
		"an unknown form":     {"\x30\x03\x89\x01a", "names cannot be read"},
		"an empty other name": {"\x30\x02\xa0\x00", "names cannot be read"},
	} {
		t.Run(name, func(t *testing.T) {
			leaf := extended(oidSubjectAltName, c.value)
			expect(t, checkNames([]*x509.Certificate{leaf, extended(oidNameConstraints, excludesA)}), protocol.CodeCertificateUntrusted, c.reason)
			_, err := OtherNames(leaf, asn1.ObjectIdentifier{2, 999})
			expect(t, err, protocol.CodeCertificateMalformed, c.reason)
		})
	}
}

func TestADamagedDirectoryNameEscapesNoExclusionAndMatchesOnlyItself(t *testing.T) {
	root := testca.Root(t, "Root", testca.Exclude(true, organisation(der.UTF8String, "Other")))
	keys := map[string]bool{nameKey([]byte("\x30\x00")): true}
	for name, raw := range map[string]string{
		"not a sequence":    "\x31\x00",
		"data after it":     "\x30\x00\x00",
		"a part not a set":  "\x30\x02\x30\x00",
		"no value":          "\x30\x07\x31\x05\x30\x03\x06\x01\x2a",
		"one value too far": "\x30\x0b\x31\x09\x30\x07\x06\x01\x2a\x0c\x00\x0c\x00",
	} {
		t.Run(name, func(t *testing.T) {
			leaf := root.Leaf(holder, testca.AltNames(testca.Element(0xa4, []byte(raw))))
			expect(t, judge(leaf, root), protocol.CodeCertificateUntrusted, "cannot be compared")
			if key := nameKey([]byte(raw)); keys[key] {
				t.Error("it matches another name")
			} else {
				keys[key] = true
			}
		})
	}
}

func TestComparisonsOfNamesAreBounded(t *testing.T) {
	const bases = 128
	names := func(n int) [][]byte { return slices.Repeat([][]byte{[]byte("\x82\x01a")}, n) }
	root := testca.Root(t, "Root", testca.Permit(true, names(bases)...))
	// The subject is a name too.
	for n, reason := range map[int]string{maxComparisons/bases - 1: "", maxComparisons / bases: "too many names"} {
		expect(t, judge(root.Leaf(holder, testca.AltNames(names(n)...)), root), protocol.CodeCertificateUntrusted, reason)
	}
}
